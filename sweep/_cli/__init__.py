"""The `sweep` command. Each command imports what it needs when it runs, to keep `--help` quick."""

import gc
import os
import signal
import sys
from contextlib import suppress
from types import FrameType

import typer

from sweep._cli import (
    analysis,
    devices,
    export,
    models,
    new,
    plot,
    run,
    service,
    simulate,
    status,
    submit,
)
from sweep._errors import InputError

_BAD_INPUT, _FAILURE, _INTERRUPTED = 2, 1, 130

app = typer.Typer(
    help="Map where an ODE model settles, cycles or loses a species.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    run.run,
    status.status,
    plot.plot,
    export.export,
    submit.submit,
    models.models,
    devices.devices,
    new.new,
    simulate.simulate,
    *analysis.COMMANDS,
    service.serve,
    service.view,
):
    app.command()(_command)


def main() -> None:
    # Imports make a million lasting objects, which the collector would search again and again.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        app(prog_name="sweep")
        code = 0
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else _FAILURE
    except KeyboardInterrupt:
        code = _INTERRUPTED
    except Exception as error:
        if os.environ.get("SWEEP_DEBUG"):
            raise
        code = _BAD_INPUT if isinstance(error, InputError) else _FAILURE
        if isinstance(error, InputError | OSError):
            print(f"Error: {error}", file=sys.stderr)
        else:
            print(f"Error: {type(error).__name__}: {error}", file=sys.stderr)
            print("Set SWEEP_DEBUG=1 to see where it happened.", file=sys.stderr)
    if code == _INTERRUPTED:
        print("Interrupted. Finished work is kept: run the same command to go on.", file=sys.stderr)
    if code:
        # A worker thread may be inside the compiler for many seconds yet. It has nothing to save.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)
    gc.freeze()  # spares a last search at exit


def _interrupt(_number: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt
