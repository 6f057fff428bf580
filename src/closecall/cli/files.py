"""The commands that read and write files, and assess nothing."""

from pathlib import Path
from typing import Annotated

import typer

import closecall
from closecall.cli import summaries, terminal
from closecall.cli.options import Json, Plot, check_outputs
from closecall.cli.reading import File, Reading, with_reading
from closecall.errors import InputError

_Table = Annotated[Path, typer.Argument(metavar="OUT", help="A .csv or .parquet; - prints CSV.")]


@with_reading
def info(reading: Reading, file: File, json: Json = False, plot: Plot = None) -> None:
    """Say what a recording or a map holds."""
    check_outputs(file, reading.map, plot=plot)
    recording = reading.load(file)
    if plot:
        from closecall.report.figure import plot_recording

        plot_recording(recording, plot)
    terminal.notices(recording)
    summaries.contents(recording, as_json=json)


@with_reading
def convert(reading: Reading, file: File, out: _Table) -> None:
    """Write any recording as a track table."""
    from closecall.formats.tables.track_table import SUFFIXES, left_out

    check_outputs(file, reading.map, out=out, suffixes=SUFFIXES)
    recording = reading.load(file)
    if not recording.ids:
        raise InputError(f"{file}: there are no tracks to convert")
    terminal.write(recording.tracks, out)
    terminal.notices(recording, *left_out(recording))


@with_reading
def clean(
    reading: Reading,
    file: File,
    out: _Table,
    repairs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every repair to a table too.")
    ] = None,
) -> None:
    """Repair and smooth the tracks, and say what changed."""
    from closecall.formats.tables.track_table import SUFFIXES, left_out

    check_outputs(file, reading.map, out=out, suffixes=SUFFIXES)
    check_outputs(file, reading.map, out, out=repairs)
    recording = reading.load(file)
    if not recording.ids:
        raise InputError(f"{file}: there are no tracks to clean")
    cleaned = closecall.clean(recording)
    terminal.write(cleaned.tracks, out)
    if repairs:
        terminal.write(cleaned.repairs, repairs)
    terminal.notices(cleaned, *left_out(cleaned))
    if cleaned.notices == recording.notices:
        terminal.notice("The tracks show no noise, and needed no repair.")
    terminal.notice(f"Wrote {len(cleaned.ids)} tracks, from {len(recording.ids)}.")


def scenarios() -> None:
    """List the built-in scenarios, which go wherever a file does."""
    from closecall.scenarios.catalogue import CATALOGUE
    from closecall.sources import PREFIX

    outcomes = {True: "collision", False: "harmless"}
    terminal.columns(
        [(PREFIX + name, outcomes[s.collides], s.title) for name, s in CATALOGUE.items()]
    )
