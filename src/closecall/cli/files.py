"""The commands that only read."""

from pathlib import Path
from typing import Annotated

import typer

from closecall.cli import summaries, terminal
from closecall.cli.options import Json, Plot, check_outputs
from closecall.cli.reading import File, Reading, with_reading
from closecall.errors import InputError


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
def convert(
    reading: Reading,
    file: File,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .csv or .parquet; - prints CSV.")],
) -> None:
    """Write any recording as a track table."""
    from closecall.formats.tables.track_table import SUFFIXES, left_out

    check_outputs(file, reading.map, out=out, suffixes=SUFFIXES)
    recording = reading.load(file)
    if not recording.ids:
        raise InputError(f"{file}: there are no tracks to convert")
    terminal.write(recording.tracks, out)
    terminal.notices(recording, *left_out(recording))


def scenarios() -> None:
    """List the built-in scenarios, which go wherever a file does."""
    from closecall.scenarios.catalogue import CATALOGUE
    from closecall.sources import PREFIX

    outcomes = {True: "collision", False: "harmless"}
    terminal.columns(
        [(PREFIX + name, outcomes[s.collides], s.title) for name, s in CATALOGUE.items()]
    )
