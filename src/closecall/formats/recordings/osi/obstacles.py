"""Which stationary objects are there in each frame, and which of them stand in anybody's way."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from closecall.formats.maps.osi_lanes import type_name

_PASSABLE = ("BRIDGE", "OVERHEAD_STRUCTURE", "SPEED_BUMP")
_UNSPECIFIC = ("", "UNKNOWN", "OTHER")  # as esmini types road marks, patches and gantries
_FLAT = 0.08  # m of height; a kerb is higher
_USUAL_HEIGHT = 4.0  # m, the legal limit for a lorry, for traffic that states none
_BELOW = 1.0  # m between an object's top and the road, from which it is on a lower level
_STEEPEST = 0.3  # of a road
_MOST_SAMPLES = 20_000  # of the traffic, to find the ground near an object


@dataclass
class Stay:
    """A stationary object, unchanged over some frames."""

    message: Any
    first: int
    end: int | None = None  # the first frame without it


class Stays:
    """Some writers list every stationary object in every message, and others only the new ones."""

    def __init__(self) -> None:
        self._ended: list[Stay] = []
        self._present: dict[object, Stay] = {}
        self._lists_all = False

    def update(self, frame: int, objects: list[Any]) -> None:
        """Take in the stationary `objects` of the message number `frame`."""
        listed = {o.id.value if o.id else None: o for o in objects if o.base}
        same = {
            k for k, o in listed.items() if k in self._present and self._present[k].message == o
        }
        self._lists_all |= bool(same)
        for key in [k for k in self._present if k not in same and (self._lists_all or k in listed)]:
            self._present[key].end = frame
            self._ended.append(self._present.pop(key))
        self._present |= {key: Stay(o, frame) for key, o in listed.items() if key not in same}

    def __iter__(self) -> Iterator[Stay]:
        return iter([*self._ended, *self._present.values()])


class Clearance:
    """The heights that traffic takes up, from the tracks of the moving objects and their `z`."""

    def __init__(self, moving: pl.DataFrame) -> None:
        dx, dy, dz = (pl.col(name).diff().over("id") for name in "xyz")
        grade = dz / (dx**2 + dy**2)
        grade = pl.when((grade * (dx**2 + dy**2).sqrt()).abs() < _STEEPEST).then(grade)
        ground = moving.select(
            "x",
            "y",
            level=pl.col("z") - pl.col("height").fill_null(0) / 2,
            rise_x=(grade * dx).fill_null(0),
            rise_y=(grade * dy).fill_null(0),
        )
        ground = ground.drop_nulls().gather_every(moving.height // _MOST_SAMPLES + 1)
        self._ground = ground.to_numpy()
        self._tallest: float = moving.select(pl.col("height").max()).item() or 0.0

    def why_passable(self, thing: Any) -> str | None:
        """The reason that a stationary object is no obstacle, if there is one."""
        kind = type_name(thing.classification)
        size, position = thing.base.dimension, thing.base.position
        height = size.height if size else 0.0
        if kind in _PASSABLE:
            return "bridges, overhead structures and speed bumps"
        # A wall of height 0 comes from a writer that knows no heights.
        knows_height = height > 0 or self._tallest > 0 or bool(size and size.has_field("height"))
        if height < _FLAT and (height > 0 or (knows_height and kind in _UNSPECIFIC)):
            return "flat objects, such as road marks,"
        if _is_parking_space(thing):
            return "parking spaces"
        if not len(self._ground) or not position:
            return None
        with np.errstate(all="ignore"):
            offsets = (position.x, position.y) - self._ground[:, :2]
            nearest = np.hypot(*offsets.T).argmin()
            level = self._ground[nearest, 2]
            levels = level, level + offsets[nearest] @ self._ground[nearest, 3:]  # if it slopes on
        if position.z - height / 2 > max(levels) + (self._tallest or _USUAL_HEIGHT):
            return "objects above the tallest road user"
        if height > 0 and position.z + height / 2 < min(levels) - _BELOW:
            return "objects below the road"
        return None


def _is_parking_space(thing: Any) -> bool:
    """esmini gives them their height from the map, and marks them only by these properties."""
    about = thing.classification
    if type_name(about) != "OTHER" or not thing.source_reference:
        return False
    looks = [getattr(value, "name", "") for value in (about.material, about.density, about.color)]
    return looks == ["CONCRETE", "SOLID", "GRAY"]
