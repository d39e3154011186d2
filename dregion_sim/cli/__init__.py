"""The ``dregion-sim`` command. Each module parses, calls and prints, and imports late."""

import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from inspect import cleandoc
from typing import Annotated, Any

import typer

from dregion_sim import process
from dregion_sim.errors import DRegionError, DRegionWarning
from dregion_sim.version import __version__

_COMMANDS = (
    *(
        "run",
        "plot",
        "compare",
        "calibrate",
        "assimilate",
        "propagate",
        "modes",
        "map",
        "rank",
        "fluence",
        "batch",
        "season",
        "train",
        "detect",
    ),
    *("invert", "durations", "continuity", "monitor", "inspect", "stations", "example", "tables"),
)
_DAY = "dregion-sim run vtx-kolkata-2025-01-05 -o day.h5 --csv day.csv"


def _help(command: Callable[..., None]) -> str:
    """Return a command's help, with its example unwrapped and complete, ready to be pasted."""
    about, example = cleandoc(command.__doc__ or "").split("Example:")
    lines = [line.strip() for line in example.strip().splitlines()]
    if re.search(r" day\.(h5|csv)", example) and "dregion-sim run" not in example:
        lines.insert(0, _DAY)
    return "\n  ".join([f"{about}\b\nExample:", *lines])


@cache
def _app(names: tuple[str, ...]) -> typer.Typer:
    """Return the program with these commands: each the function of its name, in such a module."""
    app = typer.Typer(
        name="dregion-sim",
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # plain help starts three times sooner
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in names:
        command = getattr(import_module(f"{__name__}.{name}"), name)
        app.command(help=_help(command))(command)
    return app


def __getattr__(name: str) -> typer.Typer:
    """Make `app`, which has every command, only when it is asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app(_COMMANDS)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """From solar X-rays and EUV to D-region electron density and VLF amplitude and phase.

    Example: dregion-sim run vtx-kolkata-2025-01-05 -o day.h5 --plot day.png
    """


def main(args: list[str] | None = None) -> None:
    """Run the command line. A failure that we can explain ends in one message and exit code 1."""
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    def stop(number: int, _: Any) -> None:
        raise SystemExit(128 + number)  # unwinds, so that no temporary file is left

    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not end a finished run
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # we use our own threads
    first = tuple((sys.argv[1:] if args is None else args)[:1])
    if args is None:  # the process is ours, and not a caller's
        process.collect_seldom()
        process.keep_freed_memory()
        if first == ("run",):
            process.hide_dask()
            os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # spares a search for them
    app = _app(first if first and first[0] in _COMMANDS else _COMMANDS)
    previous = signal.signal(signal.SIGTERM, stop)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DRegionWarning)
        warnings.showwarning = show
        try:
            process.with_deep_stack(lambda: app(args, prog_name="dregion-sim"))
        except DRegionError as error:
            sys.exit(f"error: {error}")
        except SystemError as error:  # numba wraps a Ctrl-C or a SIGTERM in these
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if not isinstance(cause, KeyboardInterrupt | SystemExit):
                raise
            sys.exit(getattr(cause, "code", 128 + signal.SIGINT))
        except MemoryError:
            sys.exit("error: out of memory. Try a shorter span, or a longer step_s.")
        except OSError as error:
            sys.exit(f"error: {error.filename or 'output'}: {error.strerror or error}.")
        finally:
            signal.signal(signal.SIGTERM, previous)
