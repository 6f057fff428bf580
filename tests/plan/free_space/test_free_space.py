"""Paths of a body among polygons, each checked with Shapely."""

import numpy as np
import pytest
import shapely

from closecall import InputError
from closecall.plan import FreeSpace, Roadmap, cell_route, potential_field, rrt
from free_space import BODY, GOAL, START, TRAP, WALLS
from scenes import L_SHAPE

BOUNDS = (0, 0, 50, 30)
PLANNERS = {
    "cells": cell_route,
    "roadmap": lambda space, *ends: Roadmap(space, near_obstacles=0.2).route(*ends),
    "tree": rrt,
    "two trees": lambda space, *ends: rrt(space, *ends, two_trees=True),
}


def is_free(plan, obstacles, body):
    solid, points = (
        shapely.union_all([shapely.Polygon(each) for each in obstacles]),
        plan.path[:, :2],
    )
    sweeps = shapely.convex_hull(
        shapely.multipoints(np.hstack([points[:-1, None] + body, points[1:, None] + body]))
    )
    return not shapely.intersects(solid.buffer(-1e-9), sweeps).any()


@pytest.mark.parametrize("name", PLANNERS)
@pytest.mark.parametrize("shift", [0, 5e6])
def test_the_body_gets_through_the_gap_and_smoothing_shortens_it(name, shift):
    obstacles = [np.add(each, shift) for each in (TRAP, *WALLS)]
    space, ends = FreeSpace(obstacles, np.add(BOUNDS, shift), BODY), np.add([START, GOAL], shift)
    plan = PLANNERS[name](space, *ends)
    smooth = space.smoothed(plan)
    for each in (plan, smooth):
        assert (each.path[[0, -1], :2] == ends).all()
        assert is_free(each, obstacles, BODY)
    assert smooth.length <= plan.length
    assert smooth.length < 65
    assert np.array_equal(plan.path, PLANNERS[name](space, *ends).path)


@pytest.mark.parametrize("name", [*PLANNERS, "field"])
def test_what_cannot_be_done_is_said(name):
    planner, space = (
        PLANNERS.get(name, potential_field),
        FreeSpace(WALLS, BOUNDS, np.multiply(BODY, 3)),
    )
    assert planner(space, (5, 15), GOAL).reason == "no free way leads to the goal"
    assert planner(space, (29, 5), GOAL).reason == "the start is blocked"
    assert planner(space, GOAL, GOAL).found
    with pytest.raises(InputError, match="the goal"):
        planner(space, START, (np.nan, 0))


def test_the_configuration_space_is_where_a_concave_body_fits():
    post = [(40, 15), (40.1, 15), (40, 15.1)]  # it fits inside the body
    space, points = (
        FreeSpace([TRAP, post], BOUNDS, L_SHAPE),
        np.random.default_rng(0).uniform(-2, 52, (20_000, 2)),
    )
    room = shapely.box(*BOUNDS) - shapely.Polygon(TRAP) - shapely.Polygon(post)
    fits = shapely.contains(room, shapely.polygons(points[:, None] + L_SHAPE))
    assert np.array_equal(shapely.contains_xy(space.area, points), fits)


def test_lines_meet_walls_where_shapely_says_so():
    rng = np.random.default_rng(0)
    space = FreeSpace(
        [centre + rng.integers(-3, 4, (3, 2)) for centre in rng.integers(50, size=(60, 2))], BOUNDS
    )
    lines = np.vstack([rng.uniform(0, 50, (9000, 2, 2)), rng.integers(50, size=(9000, 2, 2))])
    lines = lines[space._holds(lines[:, 0]) & (lines[:, 0] != lines[:, 1]).any(axis=1)]
    clear, shapes = space._joins(lines[:, 0], lines[:, 1]), shapely.linestrings(lines)
    apart = shapely.distance(space.area.boundary, shapes)
    assert not clear[apart == 0].any()
    assert clear[apart > 1e-6].all()
    assert clear.sum() > 300


def test_sampling_near_obstacles_finds_a_narrow_passage():
    walls = [(20, 0), (30, 0), (30, 15), (20, 15)], [(20, 15.3), (30, 15.3), (30, 30), (20, 30)]
    space = FreeSpace(walls, BOUNDS)
    plain, near = (
        sum(
            Roadmap(space, 1000, near_obstacles=share, seed=n).route((5, 5), GOAL).found
            for n in range(20)
        )
        for share in (0, 0.5)
    )
    assert near > plain + 5
    assert all(Roadmap(space, seed=n).route((5, 5), GOAL).found for n in range(5))  # it grows


def test_a_field_leads_around_a_post_and_is_caught_in_a_trap():
    post = [(20, 9), (22, 10), (20, 12), (19, 10)]
    plan = potential_field(FreeSpace([post], BOUNDS, BODY), START, GOAL)
    assert plan.found
    assert is_free(plan, [post], BODY)
    stuck = potential_field(FreeSpace([TRAP], BOUNDS), START, GOAL)
    assert not stuck.found
    assert "local minimum" in stuck.reason
    assert shapely.Polygon(TRAP).envelope.contains(shapely.Point(stuck.path[-1, :2]))
