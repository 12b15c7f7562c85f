"""A result as a notebook shows it: plain HTML and SVG, which every viewer of notebooks draws."""

import re
from collections.abc import Mapping, Sequence
from html import escape

from modewatch.core.wording import show_time
from modewatch.offline.backtest.profile import ModeShares
from modewatch.offline.report.strip import mode_color, strip_svg
from modewatch.web import shared_style
from modewatch_schemas.fields import UNKNOWN_MODE


def notebook_html(strips: Mapping[str, ModeShares], modes: Sequence[str], summary: str) -> str:
    # The light theme comes first in the style sheet.
    colors = dict(reversed(re.findall(r"--([\w-]+): (#\w+)", shared_style())))
    keys = [(mode or "undecided", mode_color(mode, modes)) for mode in [*modes, UNKNOWN_MODE, None]]
    legend = " &ensp; ".join(
        f'<span style="color:{colors[color]}">■</span>&nbsp;{escape(name)}'
        for name, color in [*keys, ("alarm", "critical")]
    )
    first = next(iter(strips.values()))
    rows = [("", legend)]
    for asset, shares in strips.items():
        rows.append((escape(asset), strip_svg(shares, modes, lambda color: f'fill="{colors[color]}"')))
    rows.append(("", f'{show_time(first.start)}<span style="float:right">{show_time(first.end)}</span>'))
    grid = "display:grid;grid-template-columns:auto 1fr;gap:2px 10px;align-items:center"
    cells = "".join(f"<div>{name}</div><div>{content}</div>" for name, content in rows)
    return f'<div style="{grid}">{cells}</div><pre>{escape(summary)}</pre>'
