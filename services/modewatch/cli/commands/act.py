"""`modewatch act`."""

import re
from typing import Annotated, Any, Literal

import typer

from modewatch.cli.passwords import user_password
from modewatch.cli.time_options import Timezone, zone_named
from modewatch.online.history.periods import parse_time
from modewatch.online.live import DEFAULT_PORT
from modewatch_schemas.errors import InputError, quote

_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_FLAGS = {key: f"--{key}" for key in ("asset", "rule", "channel", "verdict", "until", "mode")} | {
    "alarm_id": "--alarm",
    "label_id": "--label",
    "start": "--from",
    "seconds": "--for",
}
"""By the keys that the server's refusals name."""

Verb = Literal[
    "acknowledge",
    "judge",
    "shelve",
    "unshelve",
    "out-of-service",
    "return-to-service",
    "retire",
    "reset-calibration",
    "label",
    "unlabel",
]


def command(
    action: Annotated[Verb, typer.Argument(help="What to do.")],
    user: Annotated[
        str,
        typer.Option(metavar="NAME", envvar="MODEWATCH_USER", help="An operator. The password is asked for."),
    ],
    alarm: Annotated[str | None, typer.Option(metavar="ID", help="The alarm, by its alarm_id.")] = None,
    asset: Annotated[
        str | None, typer.Option(metavar="NAME", help="The asset, where no alarm is named.")
    ] = None,
    rule: Annotated[
        str | None, typer.Option(metavar="NAME", help="The rule to shelve, where no alarm is named.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="Shelve the rule for this channel only.")
    ] = None,
    verdict: Annotated[
        Literal["true", "false"] | None, typer.Option(help="For judge: was there a fault?")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="TIME",
            help="When a labelled stretch begins, or the time out of service. [default: now]",
        ),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="When that, or the shelf, ends.")] = None,
    length: Annotated[
        str | None, typer.Option("--for", metavar="SPAN", help="Or how long it lasts: 30m, 8h, 2d.")
    ] = None,
    mode: Annotated[
        str | None, typer.Option(metavar="NAME", help="For label: what the machine was doing.")
    ] = None,
    label_id: Annotated[
        str | None, typer.Option("--label", metavar="ID", help="For unlabel: the id of the label.")
    ] = None,
    comment: Annotated[str, typer.Option(metavar="TEXT", help="Goes on record.")] = "",
    timezone: Timezone = "UTC",
    page_url: Annotated[
        str, typer.Option(metavar="URL", envvar="MODEWATCH_PAGE_URL", help="Where `modewatch view` serves.")
    ] = f"http://127.0.0.1:{DEFAULT_PORT}",
) -> None:
    """Act on an alarm or an asset, through the live page's server. Prints the action as JSON."""
    from modewatch.online.live.client import post_action

    request: dict[str, Any] = {
        "type": action.replace("-", "_"),
        "alarm_id": alarm,
        "asset": asset,
        "rule": rule,
        "channel": channel,
        "verdict": verdict and verdict == "true",
        "start": start and parse_time(start, "--from", zone_named(timezone)),
        "until": until and parse_time(until, "--until", zone_named(timezone)),
        "seconds": length and _seconds(length),
        "mode": mode,
        "label_id": label_id,
        "comment": comment,
    }
    if action == "label" and (start or until or length or not alarm):
        first, end, seconds = (request.pop(key) for key in ("start", "until", "seconds"))
        if first is None or (end is None) == (seconds is None):
            raise InputError("label takes --alarm, or --asset with --from and either --until or --for")
        request["stretches"] = [[first, first + seconds if end is None else end]]
    given = {key: each for key, each in request.items() if each is not None}
    try:
        print(post_action(page_url, user, user_password(), given))
    except InputError as error:
        raise InputError(re.sub(r"`(\w+)`", lambda key: _FLAGS.get(key[1], key[0]), str(error))) from None


def _seconds(span: str) -> float:
    if not (match := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?(s|m|min|h|d|)", span)):
        raise InputError(f"--for is {quote(span)}; give a time such as 90s, 30m, 8h or 2d")
    return float(match[1]) * _UNIT_SECONDS[match[2]]
