"""Shortest paths, against OMPL."""

import itertools
import math
from importlib.util import find_spec

import numpy as np
import pytest

from closecall.geometry.dubins import dubins_to_point
from closecall.geometry.overlap import Pose
from closecall.geometry.reeds_shepp import SEGMENTS, WORDS, list_words
from closecall.plan.parking.park import _poses
from dubins_reference import dubins_length
from ompl_lengths import by_ompl

RADIUS = 2.5


def pose(x, y, heading):
    return Pose(x, y, math.cos(heading), math.sin(heading))


def pairs():
    """Random ones, and a grid on which ties, equal poses and goals on the turning circles occur."""
    rng = np.random.default_rng(0)
    yield from rng.uniform([-8, -8, -np.pi], [8, 8, np.pi], (2000, 2, 3)).tolist()
    steps, headings = np.arange(-4, 5) * RADIUS, np.arange(-2, 3) * np.pi / 2
    for goal in itertools.product(steps.tolist(), steps.tolist(), headings.tolist()):
        yield (0.0, 0.0, 0.0), goal


def measured(space):
    if not find_spec("ompl"):
        pytest.skip("OMPL is not installed")
    every = list(pairs())
    lengths = by_ompl(space, RADIUS, every)
    return [(*pair, length) for pair, length in zip(every, lengths, strict=True)]


def test_dubins_lengths_are_ompls():
    for start, goal, length in measured("DubinsStateSpace"):
        found = dubins_length(pose(*start), pose(*goal), RADIUS)
        assert found == pytest.approx(length, abs=1e-5), (start, goal)


@pytest.mark.parametrize("start", [(0, 0, 0), (3, -2, 2.2), (4e5, 5e6, -math.pi)])
def test_a_goal_on_the_turning_circle_is_an_arc_away(start):
    x, y, heading = start
    for side, angle in itertools.product((1, -1), np.linspace(0, 6.2, 32).tolist()):
        end = heading + side * angle
        chord, bearing = 2 * RADIUS * math.sin(angle / 2), (heading + end) / 2
        goal = x + chord * math.cos(bearing), y + chord * math.sin(bearing)
        assert dubins_length(pose(*start), pose(*goal, end), RADIUS) == pytest.approx(
            RADIUS * angle, abs=1e-5
        )
        assert dubins_to_point(pose(*start), *goal, RADIUS) == pytest.approx(
            RADIUS * angle, abs=1e-3
        )


def test_reeds_shepp_lengths_are_ompls_and_every_word_ends_on_the_goal():
    words, totals = np.empty((WORDS, SEGMENTS, 2)), np.empty(WORDS)
    for number, (start, goal, length) in enumerate(measured("ReedsSheppStateSpace")):
        count = list_words(pose(*start), pose(*goal), RADIUS, words, totals)
        assert totals[:count].min() == pytest.approx(length, abs=1e-5), (start, goal)
        for word in words[:count] if number % 10 == 0 else ():
            assert pose(*_poses(np.array(start), word)[-1]) == pytest.approx(pose(*goal), abs=1e-4)


def test_the_way_to_a_point_is_the_least_over_all_headings():
    start, headings = pose(1, 2, 0.7), np.linspace(-np.pi, np.pi, 1500).tolist()
    for x, y in np.random.default_rng(1).uniform(-6, 8, (40, 2)).tolist():
        least = min(dubins_length(start, pose(x, y, heading), RADIUS) for heading in headings)
        assert least - 0.02 <= dubins_to_point(start, x, y, RADIUS) <= least + 1e-9
