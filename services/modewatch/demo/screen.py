"""What the demo prints. Events, alarms and the score go to standard output, the rest to standard error."""

import textwrap
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from statistics import median

from rich.console import Console
from rich.live import Live
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn
from rich.text import Text

from modewatch.core.wording import counted, describe, duration, listed, table
from modewatch.demo import cast
from modewatch.demo.scorecard import RECENT_SECONDS, Figures, Scorecard
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event

_STYLES = {"critical": "bold red", "warning": "bold yellow", "cleared": "green", "sensor": "cyan"}
_NAME_WIDTH = max(len(role.asset) for role in cast.CAST)
_NEXT_STEPS = [
    ["modewatch simulate fan -o fan.csv", "write a recording"],
    ["modewatch replay fan fan.csv", "run it through a model"],
    ["modewatch fit --help", "learn a model of your own machine"],
]


class Screen:
    def __init__(self) -> None:
        self._out = Console(markup=False, highlight=False, soft_wrap=True)
        self._err = Console(markup=False, highlight=False, soft_wrap=True, stderr=True)

    def say(self, text: str, style: str = "") -> None:
        self._err.print(text, style=style)

    def introduce(self) -> None:
        kinds = listed([f"{kind}s" for kind in cast.DUTIES])
        self.say(f"Watching {len(cast.CAST)} simulated machines: {kinds}.", "bold")
        self._explain(
            self._err,
            "modewatch has their models, and readings with noise, spikes and gaps. "
            "It must find out when each changes mode, and that these have faults:",
        )
        self.say("\n".join(table([[role.asset, role.story] for role in cast.CAST if role.story])) + "\n")

    @contextmanager
    def waiting(self, reason: str) -> Iterator[None]:
        self.say(reason)
        spinner = SpinnerColumn("line"), TimeElapsedColumn()
        if not self._err.is_terminal:
            yield
            return
        with Progress(*spinner, console=self._err, transient=True, redirect_stdout=False) as progress:
            progress.add_task("", total=None)
            yield

    @contextmanager
    def running(self, address: str) -> Iterator[Callable[[float], None]]:
        """Yield a function that takes the seconds so far. On a terminal the address stays in sight."""
        self.say(f"The live page is at {address}\n", "bold")
        if not self._out.is_terminal:
            yield lambda elapsed: None
            return
        with Live(console=self._out, auto_refresh=False, transient=True) as live:

            def show(elapsed: float) -> None:
                parts = f"\n{elapsed:.0f} s   live page: ", (address, "bold"), "   Ctrl-C shows the score"
                live.update(Text.assemble(*parts, no_wrap=True), refresh=True)

            yield show

    def report(self, report: Event | Alarm) -> None:
        time, kind, text = describe(report)
        style = _STYLES.get(kind, "dim")
        raised = isinstance(report, Alarm) and report.state == "raised"
        self._out.print(
            Text.assemble(
                (datetime.fromtimestamp(time).strftime("%H:%M:%S.%f")[:-5], "dim"),
                f"  {report.asset:<{_NAME_WIDTH}}  ",
                (f"{kind.upper() if raised else kind:<8}  ", style),
                (text.replace("→", "->") if self._out.options.ascii_only else text, style if raised else ""),
            )
        )

    def score(self, card: Scorecard, seconds: float, seed: int) -> None:
        out, extent = self._out, f"{duration(seconds)}, {card.samples:,} samples"
        out.print(f"\nScore against the simulator's truth: {extent}", style="bold")
        heads = ["found", "missed", "pending"]
        self._table(
            ["machines", "switches", *heads, "false", "median delay", "longest"],
            [[kind, *_counts(t), str(t.false), *_delays(t)] for kind, t in card.switches.items()],
        )
        self._table(
            ["fault", "on", "times", *heads, "median delay"],
            [[role.rule, role.asset, *_counts(t), _delays(t)[0]] for role, t in card.faults],
        )
        switches, false = _share(card.switches.values()), sum(t.false for t in card.switches.values())
        faults = _share([figures for _, figures in card.faults])
        out.print(
            f"\nFound {switches} switches, with {counted(false, 'false event')}.\n"
            f"Raised an alarm for {faults} faults, with {counted(card.false_alarms, 'false alarm')}.",
            style="bold",
        )
        self._explain(
            out,
            f"Pending: began in the last {RECENT_SECONDS:g} s, and not yet reported. These machines follow "
            f"their models exactly, which real ones do not. --seed {seed} repeats this run.",
        )
        self.say("\n".join(["\nNext:", *table(_NEXT_STEPS)]))

    def _table(self, heads: list[str], rows: list[list[str]]) -> None:
        head, *lines = table([heads, *rows])
        self._out.print(f"\n{head}", style="dim")
        self._out.print("\n".join(lines))

    def _explain(self, console: Console, text: str) -> None:
        console.print(textwrap.fill(text, min(console.width, 100), break_on_hyphens=False))


def _share(kinds: Collection[Figures]) -> str:
    return f"{sum(figures.found for figures in kinds)} of {sum(figures.happened for figures in kinds)}"


def _counts(figures: Figures) -> list[str]:
    return [str(count) for count in (figures.happened, figures.found, figures.missed, figures.recent)]


def _delays(figures: Figures) -> list[str]:
    return [
        duration(max(0.0, round(pick(figures.delays), 5))) if figures.delays else "-"
        for pick in (median, max)
    ]
