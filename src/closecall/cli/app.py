"""The program. Each command imports what it needs when it runs, which keeps `--help` quick."""

import gc
import os
import sys
import warnings
from typing import Annotated

import typer

import closecall
from closecall.cli import (
    assessing,
    exporting,
    files,
    planning,
    predicting,
    serving,
    simulating,
    terminal,
    threat,
)
from closecall.cli.streams import guarded_streams
from closecall.errors import InputError, InputWarning

app = typer.Typer(
    help="For each instant of a drive: how likely is a collision, with whom, and which way is out?",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    *(assessing.demo, assessing.assess, assessing.scan, threat.threat),
    *(predicting.predict, predicting.corridor, predicting.learn),
    *(planning.route, planning.park, simulating.simulate),
    *(files.info, files.convert, files.clean, exporting.export, files.scenarios),
    serving.serve,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"closecall {closecall.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def main() -> None:
    """Run the command line. Bad input ends it with one message and exit code 2."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here needs its threads
    gc.set_threshold(200_000)  # importing the compiler would set off collection after collection
    warnings.simplefilter("ignore", InputWarning)  # the commands print the notices themselves
    try:
        with guarded_streams():
            app(prog_name="closecall")
    except InputError as error:
        terminal.notice(f"error: {error}")
        sys.exit(2)
    finally:
        gc.freeze()  # spares the interpreter a last collection
