"""Ids that come out the same whenever the same samples are processed again."""

import hashlib

import msgspec


def stable_id(*parts: object) -> str:
    """An id that depends on its parts alone."""
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:32]
