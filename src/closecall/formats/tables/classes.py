"""Types that only the user can name, and types that are a detector's class numbers."""

import numpy as np
import polars as pl

from closecall.errors import listing
from closecall.formats.contents import Contents, Options
from closecall.formats.tables.sample import median, sample_of
from closecall.world.kinds import SIZE_RANGES, TOP_SPEED, kind_of

_COCO = {0: "pedestrian", 1: "bicycle", 2: "car", 3: "motorcycle", 5: "bus", 6: "truck", 7: "truck"}
_NUMBERINGS = {  # the most usual first
    "COCO's, from 0": _COCO,
    "COCO's, from 1": {number + 1: kind for number, kind in _COCO.items()},
    "Waymo's": {0: "unknown", 1: "car", 2: "pedestrian", 3: "static", 4: "bicycle"},
    "geo-trax's": {0: "car", 1: "bus", 2: "truck", 3: "motorcycle"},
    "NGSIM's": {1: "motorcycle", 2: "car", 3: "truck"},
}
_MOST_CLASSES = 100
_WALKING = 2.5  # m/s; a class of vehicles that is never faster is suspect
_COVERED = 0.9  # of the rows must have a number of the numbering; a detector also sees dogs


def name_types(contents: Contents, options: Options) -> None:
    """Give the types that `options.types` names their meaning, once."""
    if not options.types or "types" in contents.used:
        return
    contents.used.add("types")
    tracks = contents.tracks
    given = tracks["type"] if "type" in tracks.columns else pl.Series()
    names = given.cast(pl.String).unique().drop_nulls()
    meanings = {_plain(name): kind_of(kind) for name, kind in options.types.items()}
    if absent := set(meanings) - {_plain(name) for name in names}:
        contents.notices.append(
            f"--type has no effect for {listing(sorted(absent))}; "
            f"the types are {listing(sorted(names), 30) or 'not given'}"
        )
    if named := {name: meanings[_plain(name)] for name in names if _plain(name) in meanings}:
        contents.tracks = tracks.with_columns(pl.col("type").cast(pl.String).replace(named))


def _plain(name: object) -> str:
    return str(name).strip().lower().removesuffix(".0")


def name_class_numbers(contents: Contents) -> None:
    """Replace class numbers by the numbering that fits the objects' sizes and speeds, if any."""
    tracks = contents.tracks
    if "type" not in tracks.columns:
        return
    names = tracks["type"].unique().drop_nulls().sort()
    if not 0 < len(names) <= _MOST_CLASSES or not names.str.contains(r"^[0-9]{1,3}(\.0)?$").all():
        return
    numbers = {name: int(_plain(name)) for name in names}
    sample = sample_of(tracks)
    types = sample.rows["type"].to_numpy()
    lengths = sample["length"] if "length" in sample else np.zeros(len(types))
    length = {name: median(lengths[(types == name) & (lengths > 0)]) for name in names}
    classes = {name: sample.rows.filter(pl.col("type") == name) for name in names}
    pace = {name: median(sample_of(rows).pace) for name, rows in classes.items()}

    def fits(kinds: dict[str, str]) -> bool:
        """NaN contradicts nothing, but a single class needs its size as evidence."""
        ranges = {name: SIZE_RANGES.get(kind, ((0, np.inf),))[0] for name, kind in kinds.items()}
        return (
            np.isin(types, list(kinds)).mean() >= _COVERED
            and (len(kinds) > 1 or all(length[name] > 0 for name in kinds))
            and not any(length[n] < low or length[n] > high for n, (low, high) in ranges.items())
            and not any(pace[name] > TOP_SPEED[kind] for name, kind in kinds.items())
            and not any(pace[name] > 0 for name, kind in kinds.items() if kind == "static")
        )

    def oddities(kinds: dict[str, str]) -> int:
        slow = [kind for name, kind in kinds.items() if pace[name] < _WALKING]
        return sum(kind != "pedestrian" for kind in slow) + ("car" not in kinds.values())

    readings = {
        title: {name: numbering[number] for name, number in numbers.items() if number in numbering}
        for title, numbering in _NUMBERINGS.items()
    }
    if not len(types) or not (fitting := [title for title in readings if fits(readings[title])]):
        return
    best = min(fitting, key=lambda title: oddities(readings[title]))
    meanings = listing(f"{name} {kind}" for name, kind in readings[best].items())
    contents.notices.append(
        f"class numbers are read as {best} ({meanings}); if they are not, say --type NUMBER=TYPE"
    )
    contents.tracks = tracks.with_columns(pl.col("type").replace(readings[best]))
