"""The command that turns a stretch of a recording into a test case."""

import math
from pathlib import Path
from typing import Annotated

import typer

from closecall.cli import terminal
from closecall.cli.options import Tracks, TracksName
from closecall.cli.reading import File, Reading, with_reading


@with_reading
def export(
    reading: Reading,
    file: File,
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help="A .xosc for OpenSCENARIO, or .xml: CommonRoad.")
    ],
    start: Annotated[float | None, typer.Option(metavar="S", help="[default: the first]")] = None,
    end: Annotated[float | None, typer.Option(metavar="S", help="[default: the last]")] = None,
    ego: Annotated[
        str | None, typer.Option(metavar="ID", help="Leave it to the system under test.")
    ] = None,
    tracks: Tracks = TracksName.smoothed,
) -> None:
    """Write a stretch as OpenSCENARIO or CommonRoad."""
    from closecall.formats.export.files import SUFFIXES, Selection, write_export
    from closecall.formats.output import check_target
    from closecall.tracking.estimation import estimated

    inputs = (Path(given) for given in (file, reading.map) if given)
    check_target(out, tuple(SUFFIXES.values()), *inputs)
    recording = estimated(reading.load(file), tracks.value, ego)
    span = -math.inf if start is None else start, math.inf if end is None else end
    written = write_export(recording, Selection(*span, ego), out)
    terminal.notices(recording, *written.notices)
    terminal.notice(f"Wrote {' and '.join(str(out.with_name(name)) for name in written.files)}.")
