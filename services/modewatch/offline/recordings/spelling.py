"""The one spelling of a name or a label, whichever program wrote it."""

import re

from modewatch.core.sampling.names import tidy

_EMPTY = ("NaN", "nan", "#N/A", "NULL", "null")
_NO_VALUE = re.compile(
    r"None|(?i:[<(\[]?(?:na|n/[ad]|n\.[av]\.?|nan|nat|null|nil|blank|undefined|unavailable|missing|k\.a\."
    r"|not[ _]?available|no[ _]?(?:data|value)|i/o timeout|bad|bad input|comm fail|pt created|scan off"
    r"|intf shut)[>)\]]?|[<(\[](?:none|empty)[>)\]]"
    r"|#n/?[av]|#(?:value|ref|null|num|wert|div/0)!|#name\?)|[-?.\u2013\u2014]+|\\N"
)
"""`none` in small letters is not among them, since it is what many a log calls the state without a fault."""


def spell_name(cell: str) -> str:
    """1, 1.0 and 1,0 are one name, whichever program saved the file. NaN is none."""
    name = tidy(cell.strip("\0").replace("\xa0", " "))
    return "" if name in _EMPTY else re.sub(r"^(-?\d{1,15})[.,]0+$", r"\1", name)


def spell_label(cell: str) -> str:
    """The same, and nothing for the words that programs write where they have no value."""
    label = spell_name(cell)
    return "" if _NO_VALUE.fullmatch(label) else label
