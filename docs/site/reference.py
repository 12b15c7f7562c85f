"""The reference pages, made from the program itself."""

import html
import inspect
from typing import Any, get_args, get_type_hints

import typer

import modewatch
from modewatch.cli.main import build_app


def public_names() -> str:
    """Directives for mkdocstrings: each public name, and then each type that one of them returns."""
    public = {name: getattr(modewatch, name) for name in modewatch.__all__}
    functions = {name: each for name, each in public.items() if inspect.isfunction(each)}
    classes = {name: each for name, each in public.items() if name not in functions}
    returned: list[Any] = [
        get_type_hints(each).get("return") for each in (*functions.values(), modewatch.Monitor.process)
    ]
    results = {
        f"{kind.__module__}.{kind.__name__}": None
        for hint in returned
        for kind in get_args(hint) or [hint]
        if getattr(kind, "__module__", "").startswith("modewatch.") and kind not in classes.values()
    }
    sections = {
        "Functions": [f"{each.__module__}.{name}" for name, each in functions.items()],
        "Classes": [f"{each.__module__}.{name}" for name, each in classes.items()],
        "Results": list(results),
    }
    return "\n\n".join(
        line for title, paths in sections.items() for line in (f"## {title}", *(f"::: {p}" for p in paths))
    )


def commands_page() -> str:
    program: Any = typer.main.get_command(build_app())
    lines = ["# Commands", "", "`modewatch COMMAND --help` prints the same."]
    for name, command in program.commands.items():
        lines += ["", f"## {name}", "", html.escape(command.help or "", quote=False), ""]
        lines += ["| Argument or flag | Meaning |", "|---|---|"] * bool(command.params)
        for parameter in command.params:
            if record := parameter.get_help_record(typer.Context(command)):
                meaning = html.escape(" ".join(record[1].split()), quote=False)
                lines.append(f"| `{record[0]}` | {meaning.replace('[', '(').replace(']', ')')} |")
    return "\n".join(lines)
