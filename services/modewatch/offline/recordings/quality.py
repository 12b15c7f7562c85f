"""The quality report: what a recording held, and what of it could not be used."""

from dataclasses import dataclass, field

from modewatch.core.wording import counted, printable

_STAND_INS = (-999999, -99999, -32768, -9999, -999.9, -999.25, -999, 32767, 65535, 99999, 999999)


@dataclass
class ChannelQuality:
    """`missing` counts samples without a value, for any reason; `unusable` the cells that were no number."""

    name: str
    unit: str = ""
    missing: int = 0
    unusable: int = 0
    first_unusable: str = ""
    repeated: int = 0
    """Values at a time that had one already."""
    lowest: float = float("inf")
    highest: float = float("-inf")

    @property
    def constant(self) -> bool:
        return self.lowest == self.highest

    @property
    def stand_ins(self) -> list[str]:
        """Its extremes, where they are numbers that usually stand for no reading."""
        extremes = dict.fromkeys((self.lowest, self.highest))
        return [repr(value).removesuffix(".0") for value in extremes if _looks_like_no_reading(value)]

    def remarks(self) -> list[str]:
        cells = f"{counted(self.unusable, 'unusable cell')} (first {self.first_unusable})"
        remarks = {
            f"{self.missing:,} missing": self.missing,
            cells: self.unusable,
            f"{self.repeated:,} repeated": self.repeated,
            f"constant at {self.lowest:g}": self.constant,
            "no values at all": self.lowest > self.highest,
        }
        for number in self.stand_ins:
            remarks[f"reaches {number} (if that stands for no reading, give --missing {number})"] = True
        return [remark for remark, applies in remarks.items() if applies]


@dataclass
class Quality:
    """`samples` are the rows on the regular grid. `absent` more would lie in its `gaps`."""

    source: str
    period: float = 0.0
    start: float = 0.0
    end: float = 0.0
    samples: int = 0
    gaps: int = 0
    absent: int = 0
    channels: dict[str, ChannelQuality] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        channels = counted(len(self.channels), "channel")
        head = f"{self.source}: {counted(self.samples, 'sample')} of {channels}, one every {self.period:g} s"
        if self.gaps:
            head += f"; {counted(self.gaps, 'gap')} with {counted(self.absent, 'sample')} absent"
        remarks = {name: channel.remarks() for name, channel in self.channels.items()}
        troubled = [f"{printable(name)}: {', '.join(found)}" for name, found in remarks.items() if found]
        return [head, *(f"  {line}" for line in [*self.notes, *troubled])]


def _looks_like_no_reading(value: float) -> bool:
    return value in _STAND_INS or 1e30 <= abs(value) < float("inf")
