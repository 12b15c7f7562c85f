"""The bounds on numbers in a snapshot. They are checked on reading, so nonsense counts as damage."""

from typing import Annotated

import msgspec

Time = Annotated[float, msgspec.Meta(ge=-1e17, le=1e17)]
Period = Annotated[float, msgspec.Meta(ge=1e-100, le=1e100)]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
