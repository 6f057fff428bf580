"""`load`: a recording from a file, from a data frame or from the catalogue."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from closecall.errors import InputError, InputWarning
from closecall.formats.contents import Options
from closecall.formats.loading import chosen_format, put_on_map, read_map, read_recording
from closecall.threads import check_fork
from closecall.world.recording import Recording
from closecall.world.road import Road

PREFIX = "scenario:"


def load(
    path: str | os.PathLike[str] | Any,
    map: str | os.PathLike[str] | Road | None = None,
    *,
    format: str | None = None,
    case: str | None = None,
    rate: float | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    types: Mapping[str, str] | None = None,
    reference: str | None = None,
    origin: tuple[float, float] | None = None,
) -> Recording:
    """Read a recording or a map from a file, a Polars or pandas frame, or "scenario:NAME".

    `map` replaces the recording's own road. The rest is for what a file does not say: its
    `format`; the `case` to pick from several; the `rate` of a table that counts frames; `columns`
    and `units` by quantity, as {"x": "PosX"} and {"heading": "deg"}; what its `types` mean, as
    {"rickshaw": "motorcycle"}; whether positions are of the "centre", "front" or "rear-axle"; and
    the `origin` (latitude, longitude) of a Lanelet2 map, or of tracks that are given in degrees.

    Whatever was derived, assumed or left out is in `Recording.notices`, and is also issued as an
    `InputWarning`. Input that cannot be used raises `InputError`.
    """
    check_fork()
    options = Options(
        format=format,
        case=case,
        rate=rate,
        columns=columns or {},
        units=units or {},
        types=types or {},
        reference=reference,
        origin=origin,
    )
    road = _road_or_path(map)
    if _is_scenario(path):
        recording = _scenario(path)
        used: set[str] = set()
        if road is not None:
            lanes = read_map(road, options)
            put_on_map(recording, lanes)
            used = lanes.used
        recording.notices += tuple(options.idle(used))
    elif isinstance(path, str | os.PathLike):
        recording = read_recording(Path(path), road, options)
    elif hasattr(path, "columns") and hasattr(path, "dtypes"):
        recording = read_recording(
            path.collect() if hasattr(path, "sink_csv") else path, road, options
        )
    else:
        raise InputError(f"cannot load a {type(path).__name__}; give a path or a data frame")
    for notice in recording.notices:
        warnings.warn(f"{recording.source}: {notice}", InputWarning, stacklevel=2)
    return recording


def check_reading(map: object = None, **options: Any) -> None:
    """Refuse arguments of `load` with which no file could be read."""
    chosen_format(Options(**{name: value for name, value in options.items() if value is not None}))
    if isinstance(map, str | os.PathLike) and not _is_scenario(map) and not Path(map).is_file():
        raise InputError(f"{map}: there is no such map")


def _road_or_path(map: str | os.PathLike[str] | Road | None) -> Road | Path | None:
    if map is None or isinstance(map, Road):
        return map
    return _scenario(map).road if _is_scenario(map) else Path(map)


def _is_scenario(source: object) -> bool:
    return isinstance(source, str) and source.startswith(PREFIX)


def _scenario(source: object) -> Recording:
    from difflib import get_close_matches

    from closecall.scenarios.catalogue import CATALOGUE

    name = str(source).removeprefix(PREFIX)
    if name not in CATALOGUE:
        near = "".join(f" Is it {match}?" for match in get_close_matches(name, CATALOGUE, 1))
        raise InputError(f"{source}: no such scenario; `closecall scenarios` lists them.{near}")
    return CATALOGUE[name].play(str(source))
