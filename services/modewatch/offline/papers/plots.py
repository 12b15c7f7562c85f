"""The papers' drawings, from our runs."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_schemas.errors import InputError

_WIDTH, _PANEL_HEIGHT, _MARGIN = 8.0, 1.9, 0.9
"""In inches."""
_LINE_STYLES = ("-", "--", ":", "-.")
"""Curves that lie on one another stay apart."""


class Panel(NamedTuple):
    label: str
    curves: Mapping[str, Floats | Ints]
    logarithmic: bool = False
    steps: bool = False
    """For whole numbers, such as modes."""


class Plot(NamedTuple):
    number: int
    """That of the paper's figure."""
    title: str
    times: Floats
    panels: list[Panel]
    time_label: str = "time (s)"


def prepare_folder(folder: Path) -> None:
    """Refuse at once what would otherwise fail after the runs."""
    _figure_class()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--plots: cannot make the folder {folder}: {error.strerror}; name another"
        ) from None


def draw(name: str, plots: Iterable[Plot], folder: Path) -> list[Path]:
    """Write NAME-NUMBER.png for each."""
    paths = []
    for plot in plots:
        figure = _figure_class()((_WIDTH, _MARGIN + _PANEL_HEIGHT * len(plot.panels)), layout="constrained")
        figure.suptitle(f"{name}, Fig. {plot.number}: {plot.title}", fontsize="medium")
        column = figure.subplots(len(plot.panels), sharex=True, squeeze=False)[:, 0]
        for axes, panel in zip(column, plot.panels, strict=True):
            _draw_panel(axes, plot.times, panel)
        column[-1].set_xlabel(plot.time_label)
        paths.append(folder / f"{name}-{plot.number}.png")
        try:
            figure.savefig(paths[-1], dpi=110)
        except OSError as error:
            raise InputError(
                f"--plots: cannot write {paths[-1]}: {error.strerror}; name another folder"
            ) from None
    return paths


def _draw_panel(axes: Any, times: Floats, panel: Panel) -> None:
    for i, (label, values) in enumerate(panel.curves.items()):
        style = _LINE_STYLES[i % len(_LINE_STYLES)]
        axes.plot(times, values, style, label=label, lw=1.3, drawstyle="steps-post" if panel.steps else None)
    axes.set(ylabel=panel.label, yscale="log" if panel.logarithmic else "linear")
    if panel.steps:
        axes.locator_params("y", integer=True)
    axes.grid(alpha=0.3)
    if len(panel.curves) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _figure_class() -> Any:
    try:
        return import_module("matplotlib.figure").Figure
    except ImportError:
        raise InputError("--plots: needs matplotlib; install it with pip install matplotlib") from None
