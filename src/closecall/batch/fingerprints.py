"""Hashes that change whenever a result could."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl

from closecall.world.recording import Recording
from closecall.world.road import Road


def fingerprint(parts: Iterable[object]) -> str:
    """Of bytes, arrays of numbers, and anything that its `repr` describes in full."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            part = part.tobytes()
        content = part if isinstance(part, bytes) else ascii(part).encode()
        digest.update(b"%d:" % len(content))
        digest.update(content)
    return digest.hexdigest()[:16]


@functools.cache
def of_closecall() -> str:
    """Of this package's source, since its version need not change with every result."""
    files = sorted(Path(__file__).parents[1].rglob("*.*"), key=Path.as_posix)
    sources = (path for path in files if path.suffix in (".py", ".js", ".css", ".html"))
    return fingerprint(path.read_bytes().replace(b"\r\n", b"\n") for path in sources)


def of_road(road: Road) -> str:
    """Of every lane, and of the traffic rules."""
    parts = [*road.lanes.values(), road.rules] if road.rules else road.lanes.values()
    return fingerprint(value for part in parts for value in vars(part).values())


def of_recording(recording: Recording) -> str:
    """Of what was read, so that it covers the map, the companion files and the reading options."""
    columns = (
        column.to_numpy() if column.dtype.is_float() else column.str.join("\0").item().encode()
        for column in (*recording.tracks, *recording._stated.cast(pl.Float64))
    )
    shapes = (part for name, shape in recording.outlines.items() for part in (name, *shape.pieces))
    origin = recording.format, recording._reference, recording._georeference, recording._case_starts
    return fingerprint((of_road(recording.road), fingerprint(columns), *origin, *shapes))
