"""The `modewatch` program: its commands, and how it ends on an error."""

import atexit
import errno
import gc
import io
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from modewatch.cli import commands
from modewatch.cli.interrupts import handle_interrupts
from modewatch_schemas.errors import InputError, escape

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"modewatch {version('modewatch')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Watch switched machinery: when it switched, which mode it is in, and its state."""


def build_app(only: str | None = None) -> typer.Typer:
    """With `only` that command, if there is one of this name, which spares loading the others."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [only] if only in names else names:
        app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    return app


def main() -> None:
    # The matrices are small, so BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Python's last search for garbage would take a fifth of a second among numba's objects.
    atexit.register(gc.freeze)
    handle_interrupts()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run()
    except InputError as error:
        _fail(str(error), _BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        _discard_output()
        sys.exit(_FAILED)
    except ChildProcessError as error:
        _fail(str(error), _FAILED)
    except OSError as error:
        if error.filename is not None:
            _fail(f"{error.filename}: {error.strerror}", _BAD_INPUT)
        if error.errno not in _NO_ROOM:
            raise
        _discard_output()
        _fail(f"cannot write: {error.strerror}", _FAILED)


def _run() -> None:
    try:
        build_app(only=next(iter(sys.argv[1:]), None))(prog_name="modewatch")
    finally:
        # Here, and not as Python ends, so that a closed pipe or a full disk is ours to handle.
        if sys.stdout is not None:
            sys.stdout.flush()


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, code: int) -> NoReturn:
    print("modewatch:", "\n".join(map(escape, message.split("\n"))), file=sys.stderr)
    sys.exit(code)
