"""Finds the simulated ego's collisions, also those between two frames."""

import cmath
from typing import Any, NamedTuple

import numpy as np

from closecall.arrays import Records
from closecall.geometry.outline import placed
from closecall.geometry.overlap import Extent, Pose, boxes_overlap
from closecall.world.scene import Scene


class Contact(NamedTuple):
    """A collision of the ego."""

    other: str
    impact_speed: float  # m/s between the two


def first_contact(scene: Scene, states: Records, duration: float) -> Contact | None:
    """The first in the ego's `states`, which span the `duration` [s] that leads up to `scene`.

    The others are taken to have had a constant velocity. Boxes screen; true shapes decide.
    """
    ego = scene.index(scene.ego)
    times = np.linspace(-duration, 0, len(states) + 1)[1:, None]
    cos, sin = np.cos(scene.heading), np.sin(scene.heading)
    travelled = times * scene.speed
    others = Pose(scene.x + travelled * cos, scene.y + travelled * sin, cos, sin)
    steps = states[:, None]
    own = Pose(steps["x"], steps["y"], np.cos(steps["heading"]), np.sin(steps["heading"]))
    own_extent = Extent(scene.length[ego] / 2, scene.width[ego] / 2)
    extents = Extent(scene.length / 2, scene.width / 2)
    overlapping = np.array(boxes_overlap(own, own_extent, others, extents))
    overlapping[:, ego] = False

    for step, row in np.argwhere(overlapping).tolist():
        state, other = states[step], scene._state(row)
        own_shape = _shape(scene, ego, state["x"], state["y"], state["heading"])
        other_shape = _shape(scene, row, others.x[step, row], others.y[step, row], other.heading)
        if own_shape.intersects(other_shape):
            own_velocity = cmath.rect(state["speed"], state["heading"])
            other_velocity = cmath.rect(other.speed, other.heading)
            return Contact(scene.ids[row], abs(own_velocity - other_velocity))
    return None


def _shape(scene: Scene, row: int, x: float, y: float, heading: float) -> Any:
    import shapely

    pieces = [shapely.Polygon(placed(piece, x, y, heading)) for piece in scene._pieces(row)]
    return shapely.union_all(pieces)
