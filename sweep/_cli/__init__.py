"""The `sweep` command. Each command imports what it needs when it runs, to keep `--help` quick."""

import os
import signal
import sys
from types import FrameType

import typer

from sweep._cli import models, plot, run, simulate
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
for _command in (run.run, plot.plot, models.models, simulate.simulate):
    app.command()(_command)


def main() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        app(prog_name="sweep")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception as error:
        if os.environ.get("SWEEP_DEBUG"):
            raise
        if isinstance(error, InputError):
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(_BAD_INPUT)
        print(f"Error: {type(error).__name__}: {error}", file=sys.stderr)
        print("Set SWEEP_DEBUG=1 to see where it happened.", file=sys.stderr)
        sys.exit(_FAILURE)


def _interrupt(_number: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt
