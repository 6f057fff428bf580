"""Scenes for the benchmarks, made here so that no data is needed; and a clock."""

import dataclasses
import time

import numpy as np

from closecall.geometry.outline import box_corners
from closecall.scenarios.builder import LANE, Actor, record, straight_road
from closecall.world.road import Road


def traffic(others, duration=1.0):
    """The ego among `others` cars on the middle three of five lanes, the nearest places first."""
    rng = np.random.default_rng(0)
    places = [(18.0 * row + 6 * lane, LANE * lane) for row in range(-40, 40) for lane in (-1, 0, 1)]
    places.sort(key=lambda place: np.hypot(*place))
    speeds = [20.0, *rng.uniform(17, 23, others)] if duration <= 1 else [20.0] * (others + 1)
    actors = [Actor(str(n), *places[n], speed) for n, speed in enumerate(speeds)]
    return record("benchmark", straight_road(5, right_of_ego=2), actors, duration)


def crowd(count):
    """A car at 30 km/h, with `count` pedestrians on and beside the 25 m ahead of it."""
    places = np.random.default_rng(0).uniform((8, -8, -np.pi), (33, 8, np.pi), (count, 3))
    people = [
        Actor(f"p{n}", x, y, 1.4, heading, "pedestrian") for n, (x, y, heading) in enumerate(places)
    ]
    actors = [Actor("0", 0, 0, 30 / 3.6), *people]
    return record("crowd", straight_road(3, right_of_ego=1), actors, 0).scene(0, "0")


def bend(scene, radius=250.0):
    """A `scene` of `traffic`, with its road bent to the left."""

    def bent(x, y):
        return (radius - y) * np.sin(x / radius), radius - (radius - y) * np.cos(x / radius)

    edges = (np.arange(6)[::-1] - 2.5) * LANE
    road = Road.from_boundaries(np.column_stack(bent(np.arange(-150, 300, 2), y)) for y in edges)
    x, y = bent(scene.x, scene.y)
    turning = {"heading": scene.x / radius, "yaw_rate": scene.speed / (radius - scene.y)}
    return dataclasses.replace(scene, x=x, y=y, road=road, **turning)


def with_polygons(scene):
    """`scene` with the corners cut off every box, which leaves octagons."""
    outlines = {}
    for name, length, width in zip(scene.ids, scene.length, scene.width, strict=True):
        corners = np.vstack([box_corners(length - 0.6, width), box_corners(length, width - 0.6)])
        outlines[name] = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    return dataclasses.replace(scene, outlines=outlines)


def milliseconds(function, repeats=300, clock=time.perf_counter):
    """The times of so many calls, after one that is not counted."""
    function()
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(1e3 * (clock() - start))
    return np.array(times)
