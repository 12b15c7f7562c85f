"""numba's cache of compiled code, for which a damaged file or a full disk only costs time."""

import logging
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache

_log = logging.getLogger(__name__)


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            _warn("a file in the kernel cache is damaged, so its code is compiled anew")
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            why = getattr(error, "strerror", None) or "a file is damaged"
            _warn(f"the kernel cache cannot be written ({why}), so the next start compiles again")


@cache
def _warn(text: str) -> None:
    """Once, though there are dozens of kernels."""
    _log.warning("%s", text)
