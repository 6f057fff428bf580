"""Scenes and roads for tests."""

from dataclasses import replace

import numpy as np

from closecall import Lane, Road, Scene
from closecall.geometry.outline import circle_corners, placed
from closecall.geometry.polyline import widened
from closecall.scenarios.builder import straight_road

THREE_LANES = straight_road(3, right_of_ego=1)
ONE_LANE = straight_road(1)
L_SHAPE = [(-2, -1), (2, -1), (2, 1), (1, 1), (1, -0.3), (-2, -0.3)]


def scene(*objects, road=THREE_LANES, outlines=None):
    """The first object is "ego", the others "1", "2", ...; each a dict of what is unusual."""
    usual = dict.fromkeys(("x", "y", "heading", "speed", "acceleration", "yaw_rate"), 0.0)
    usual |= {"types": "car", "length": 4.5, "width": 1.8}
    columns = {name: [given.get(name, value) for given in objects] for name, value in usual.items()}
    ids = ["ego", *map(str, range(1, len(objects)))]
    return Scene(ego="ego", ids=ids, road=road, outlines=outlines, **columns)


def wall(gap):
    """Across the whole road, `gap` metres from the ego's front bumper."""
    return {"x": 2.25 + gap + 0.5, "types": "static", "length": 1.0, "width": 30.0}


def bend(radius, lanes=3):
    """Turns left about (0, radius); the middle lane runs through the origin."""
    angle = np.linspace(-60, min(300, 5 * radius - 60), 361) / radius
    rings = radius + 3.5 * (np.arange(lanes + 1) - lanes / 2)
    return Road.from_boundaries(
        np.column_stack([r * np.sin(angle), radius - r * np.cos(angle)]) for r in rings
    )


def lane_along(name, centre, **links):
    left, right = widened(np.asarray(centre, float), 3.5)
    return Lane(id=name, left=left, right=right, **links)


def fork():
    """At x = 10 the lane goes on, or turns left with a radius of 15 m. One crosses at x = 30."""
    angle = np.linspace(0, np.pi / 2, 30)
    arc = np.column_stack([10 + 15 * np.sin(angle), 15 - 15 * np.cos(angle)])
    return Road(
        [
            lane_along("in", [(-50, 0), (10, 0)], successors=("on", "turn")),
            lane_along("on", [(10, 0), (100, 0)]),
            lane_along("turn", arc, successors=("north",)),
            lane_along("north", [(25, 15), (25, 100)]),
            lane_along("cross", [(30, -60), (30, 60)]),
        ]
    )


def random_scene(seed):
    """Dense traffic of every kind, on a straight, in a bend, at a fork or off any map."""
    rng = np.random.default_rng(seed)
    road = [THREE_LANES, bend(150), fork(), None][seed % 4]
    objects = [
        {"speed": rng.uniform(3, 25), "y": rng.uniform(-0.5, 0.5), "yaw_rate": rng.normal(0, 0.03)}
    ]
    sizes = {
        "car": (4.4, 1.8),
        "truck": (11, 2.5),
        "bicycle": (1.8, 0.6),
        "pedestrian": (0.6, 0.6),
        "static": (4, 2),
    }
    for kind in ("car", *map(str, rng.choice(list(sizes), 3))):
        objects.append(
            {
                "types": kind,
                "length": sizes[kind][0],
                "width": sizes[kind][1],
                "x": rng.uniform(9, 30) * rng.choice([1, 1, -0.9]),
                "y": rng.uniform(-4.5, 4.5),
                "heading": rng.normal(0, 0.05) + rng.choice([0, 0, 0, np.pi, 1.5]),
                "speed": rng.uniform(-0.15, 1) * {"pedestrian": 2, "bicycle": 8}.get(kind, 20),
                "acceleration": rng.normal(0, 1.5),
            }
        )
    outlines = {"2": L_SHAPE, "3": circle_corners(0.8)} if seed % 3 == 0 else None
    return scene(*objects, road=road, outlines=outlines)


def moved(original, x, y, angle):
    """The whole scene, turned about the origin and then shifted."""
    lanes = [
        replace(lane, left=placed(lane.left, x, y, angle), right=placed(lane.right, x, y, angle))
        for lane in original.road.lanes.values()
    ]
    new_x, new_y = placed(np.column_stack([original.x, original.y]), x, y, angle).T
    return replace(original, x=new_x, y=new_y, heading=original.heading + angle, road=Road(lanes))


def reordered(original):
    """Objects and lanes in reverse order."""
    names = "ids types x y heading speed length width acceleration yaw_rate height"
    names += " position_sd speed_sd heading_sd"
    columns = {name: getattr(original, name)[::-1] for name in names.split()}
    return replace(original, road=Road(list(original.road.lanes.values())[::-1]), **columns)
