"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import gc
import os
import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import closecall
from closecall.cli import terminal
from closecall.cli.reading import Source, with_source
from closecall.errors import InputError, InputWarning

app = typer.Typer(
    help="For each instant of a drive: how likely is a collision, with whom, and which way is out?",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Write every frame to a .csv, .parquet or .json; - prints CSV."
    ),
]


class _Model(StrEnum):
    published = "published"
    driver = "driver"


Model = Annotated[
    _Model, typer.Option(help="Hypotheses: all that vehicles can do, or what drivers do.")
]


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


@app.command()
def demo(model: Model = _Model.published, out: Out = None) -> None:
    """Assess a built-in near miss; needs no file."""
    from closecall.drive.demo import STORY, demo

    _check_output(out)
    terminal.notice(STORY)
    _assess(demo(), "ego", getattr(closecall.Settings, model.value)(), "", None, out)


@app.command()
@with_source
def assess(
    source: Source,
    ego: Annotated[str | None, typer.Option(metavar="ID", help="Whose risk to assess.")] = None,
    model: Model = _Model.published,
    measures: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help="Classic measures to add, such as ttc,thw; or all.",
            show_default=False,
        ),
    ] = "",
    config: Annotated[Path | None, typer.Option(metavar="TOML", help="Settings to change.")] = None,
    out: Out = None,
    threads: Annotated[int | None, typer.Option(metavar="N", help="[default: one a core]")] = None,
) -> None:
    """Assess every frame of a recording for one ego."""
    _check_output(out, source.file, source.map, config)
    settings = getattr(closecall.Settings, model.value)()
    if config:
        settings = closecall.Settings.from_toml(config, settings)
    recording = source.load()
    _assess(
        recording,
        recording._default_ego() if ego is None else ego,
        settings,
        measures,
        threads,
        out,
    )


@app.command()
@with_source
def info(
    source: Source,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a recording or a map holds."""
    recording = source.load()
    terminal.notices(recording)
    terminal.contents(recording, as_json=json)


@app.command()
@with_source
def convert(
    source: Source,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .csv or .parquet; - prints CSV.")],
) -> None:
    """Write any recording as a track table."""
    from closecall.formats.track_table import SUFFIXES, left_out

    _check_output(out, source.file, source.map, suffixes=SUFFIXES)
    recording = source.load()
    if not recording.ids:
        raise InputError(f"{source.file}: there are no tracks to convert")
    terminal.write(recording.tracks, out)
    terminal.notices(recording, *left_out(recording))


@app.command()
def scenarios() -> None:
    """List the built-in scenarios, which go wherever a file does."""
    from closecall.drive.catalogue import CATALOGUE
    from closecall.drive.sources import PREFIX

    outcomes = {True: "collision", False: "harmless"}
    terminal.columns(
        [(PREFIX + name, outcomes[s.collides], s.title) for name, s in CATALOGUE.items()]
    )


def _check_output(
    out: Path | None, *inputs: str | Path | None, suffixes: tuple[str, ...] = ()
) -> None:
    from closecall.formats.output import TABLE_SUFFIXES, check_target

    if out and out != terminal.STANDARD_OUTPUT:
        check_target(out, suffixes or TABLE_SUFFIXES, *(Path(given) for given in inputs if given))


def _assess(
    recording: "closecall.Recording",
    ego: str,
    settings: "closecall.Settings",
    measures: str,
    threads: int | None,
    out: Path | None,
) -> None:
    with terminal.progress("Assessing") as advance:
        table = closecall.assess_recording(
            recording, ego, settings, measures, threads=threads, progress=advance
        )
    if out:
        terminal.write(table, out)
    terminal.notices(recording)
    if out != terminal.STANDARD_OUTPUT:
        terminal.summary(table, recording.source)


def main() -> None:
    """Run the command line. Bad input ends it with one message and exit code 2."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here needs its threads
    gc.set_threshold(200_000)  # importing the compiler would set off collection after collection
    warnings.simplefilter("ignore", InputWarning)  # the commands print the notices themselves
    terminal.prepare()
    try:
        app(prog_name="closecall")
    except InputError as error:
        terminal.notice(f"error: {error}")
        sys.exit(2)
    finally:
        gc.freeze()  # spares the interpreter a last collection
