"""A request that is not granted."""

from collections.abc import Mapping

from modewatch_schemas.errors import InputError


class RefusalError(InputError):
    """With the HTTP status that says why. Any other InputError is a 400."""

    def __init__(self, status: int, why: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(why)
        self.status, self.headers = status, dict(headers or {})
