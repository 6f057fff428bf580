"""Searches on grids and on lanes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from closecall import InputError, Lane, Road, load
from closecall.plan import FreeSpace, Grid, Replanner, lane_route
from evaluation.benchmarks.planners import queries
from scenes import THREE_LANES, fork

ROOM = "type octile\nheight 3\nwidth 5\nmap\n..@..\n..T..\n.....\n"


@pytest.mark.parametrize("name", ["Berlin_0_256", "Boston_0_512", "maze512-32-9"])
def test_the_lengths_are_the_listed_optima(data, name):
    path = data / "grids" / f"{name}.map"
    grid, every = Grid.load(path), queries(path)
    for start, goal, length in every[:: len(every) // 12]:
        plans = [
            grid.route(start, goal, *how) for how in ((), ("astar", "euclidean"), ("dijkstra",))
        ]
        assert [plan.length for plan in plans] == pytest.approx([length] * 3, abs=1e-4)
        assert plans[0].effort <= plans[2].effort
        assert Replanner(grid, goal).route(start).length == pytest.approx(length, abs=1e-4)


def test_grassfire_takes_the_fewest_moves_and_no_corner_is_cut():
    assert len(Grid(np.zeros((9, 9))).route((0, 0), (8, 3), "grassfire").path) == 9
    assert Grid(np.zeros((9, 9)), 4).route((0, 0), (8, 3)).length == 11
    assert Grid([[0, 1], [0, 0]]).route((0, 0), (1, 1)).length == 2
    assert Grid([[0, 1], [1, 0]]).route((0, 0), (1, 1)).reason == "no route leads to the goal"
    assert Grid([[0, 1]]).route((0, 0), (1, 0)).reason == "the goal is blocked"
    assert Grid([[0]]).route((0, 0), (0, 0)).found


def test_manhattan_is_admissible_only_with_four_neighbours():
    grids = np.random.default_rng(0).random((30, 20, 20)) < 0.15
    grids[:, 0, 0] = grids[:, -1, -1] = False
    for neighbours in (4, 8):
        excess = [
            grid.route((0, 0), (19, 19), "astar", "manhattan").length
            - grid.route((0, 0), (19, 19), "dijkstra").length
            for grid in (Grid(each, neighbours) for each in grids)
        ]
        assert (max(excess) > 1e-6) == (neighbours == 8)


@given(st.integers(0, 10**6), st.sampled_from([4, 8]))
def test_a_repaired_route_is_as_long_as_a_fresh_one(seed, neighbours):
    rng = np.random.default_rng(seed)
    blocked, goal = rng.random((12, 12)) < 0.2, rng.integers(12, size=2)
    replanner = Replanner(Grid(blocked, neighbours), goal)
    for _ in range(12):
        cells, block, start = (
            rng.integers(12, size=(4, 2)),
            rng.random() < 0.3,
            rng.integers(12, size=2),
        )
        blocked[cells[:, 1], cells[:, 0]] = block
        replanner.change(cells, blocked=block)
        repaired, fresh = replanner.route(start), Grid(blocked, neighbours).route(start, goal)
        assert (repaired.reason, repaired.length) == (fresh.reason, pytest.approx(fresh.length))


def test_a_repair_is_less_work_than_a_search():
    blocked = np.zeros((80, 80), bool)
    blocked[5:, 40] = True
    replanner = Replanner(Grid(blocked), (79, 70))
    first = replanner.route((0, 70))
    replanner.change(first.path[5:6, :2], blocked=True)
    assert replanner.route(first.path[2, :2]).effort < first.effort / 5


def test_lanes_are_driven_forwards_through_forks_and_across_dashed_lines():
    assert lane_route(fork(), (0, 0), (25, 50)).length == pytest.approx(45 + 7.5 * np.pi, abs=0.05)
    assert lane_route(fork(), (1, 0.3), (3, 0)).length == pytest.approx(2)
    assert lane_route(fork(), (1, 0), (1, 0)).length == 0
    assert lane_route(fork(), (0, 0), (-20, 0)).reason == "no lanes lead to the goal"
    assert "from any lane" in lane_route(fork(), (0, 0), (-40, 90)).reason
    assert 100 < lane_route(THREE_LANES, (0, -3.5), (100, 3.5)).length < 101
    across = lane_route(THREE_LANES, (0, 0), (100, 3.5)).path
    assert across[across[:, 0] > 70, 1] == pytest.approx(3.5)
    assert across[across[:, 0] < 30, 1] == pytest.approx(0)
    assert np.hypot(*np.diff(across[:, :2].T)).max() <= 4
    solid = Road(replace(lane, left_marking="solid") for lane in THREE_LANES.lanes.values())
    assert not lane_route(solid, (0, -3.5), (100, 3.5)).found
    assert lane_route(solid, (0, 3.5), (100, -3.5)).found


def test_a_lane_change_follows_a_bend():
    arc = np.exp(1j * np.linspace(0, 2, 80))
    inner, middle, outer = (np.column_stack([r * arc.real, r * arc.imag]) for r in (8, 11, 14))
    road = Road(
        [
            Lane(id="in", left=inner, right=middle, right_neighbour="out"),
            Lane(id="out", left=middle, right=outer, left_neighbour="in"),
        ]
    )
    plan = lane_route(road, (12.5, 0), 9.5 * np.array([np.cos(1.9), np.sin(1.9)]))
    radii = np.hypot(*plan.path[:, :2].T)
    assert radii[[0, -1]] == pytest.approx([12.5, 9.5], abs=0.02)
    assert np.diff(radii).max() < 0.02


@pytest.mark.parametrize("name", ["opendrive/Town01.xodr", "opendrive/multi_intersections.xodr"])
def test_routes_through_a_town_keep_to_the_road(data, name):
    road, rng = load(data / name).road, np.random.default_rng(0)
    places = [
        lane.centre[len(lane.centre) // 2]
        for lane in road.lanes.values()
        if lane.drivable and lane.length > 40
    ]
    paved, found = FreeSpace.of(road).area.buffer(0.05), 0
    for start, goal in rng.choice(places, (20, 2)):
        plan = lane_route(road, start, goal)
        assert plan.length == pytest.approx(lane_route(road, start, goal, "dijkstra").length)
        if plan.length:
            assert paved.covers(shapely.LineString(plan.path[:, :2]))
            assert np.cos(np.diff(plan.path[:, 2])).min() > 0.5
            found += 1
    assert found >= 15


@pytest.mark.parametrize(
    "name",
    [
        "multi_intersections",
        "multi_lanesections",
        "lane_offset_intersection",
        "highway_example_with_merge_and_split",
        "parking_demo",
        "soderleden",
        "two_plus_one",
    ],
)
def test_a_car_on_the_route_has_room_where_lanes_open_and_close(data, name):
    road = load(data / "opendrive" / f"{name}.xodr").road
    lanes = [lane for lane in road.lanes.values() if lane.drivable]
    roomy = FreeSpace.of(road).area.buffer(-0.9)
    tapering = [lane for lane in lanes if np.hypot(*(lane.left - lane.right).T).min() < 1]
    ends = np.vstack([lane.centre[[1, len(lane.centre) // 2, -2]] for lane in lanes])
    ends, found = ends[shapely.contains_xy(roomy.buffer(-0.4), ends)], 0
    for lane in tapering:
        widths = np.hypot(*(lane.left - lane.right).T)
        full = lane.centre[widths > 0.95 * widths.max()]
        wide = full[len(full) // 4]
        for other in np.random.default_rng(0).choice(ends, 30):
            for plan in (lane_route(road, wide, other), lane_route(road, other, wide)):
                if plan.found and plan.length:
                    assert roomy.covers(shapely.LineString(plan.path[:, :2])), (wide, other)
                    found += 1
    assert found


@pytest.mark.parametrize(
    "method", ["astar", "dijkstra", "grassfire", "dstar", "cells", "prm", "rrt", "birrt"]
)
def test_the_command(run, method):
    Path("room.map").write_text(ROOM)
    code, out, _ = run(
        "route", "room.map", "--from", "0,0", "--to", "4,0", "--method", method, "--json"
    )
    result = json.loads(out)
    assert code == 0
    assert result["found"]
    assert result["path"][0] == [0, 0]
    assert result["path"][-1] == [4, 0]
    assert result["length"] == pytest.approx(shapely.LineString(result["path"]).length)
    assert result["length"] > 1 + 3 * np.sqrt(2) - 1e-6


def test_the_command_says_which_options_a_method_ignores(run):
    Path("room.map").write_text(ROOM)
    given = "route", "room.map", "--from", "0,0", "--to", "4,0", "--samples", 300, "--seed", 1
    code, _, notes = run(*given)
    assert (code, notes.count("--method astar has no use for")) == (0, 2)
    assert "no use" not in run(*given, "--method", "rrt")[2]


def test_the_command_on_lanes_and_with_bad_input(run):
    ends = "--from", "-120,0", "--to", "1,90"
    assert (
        "length 206" in run("route", "scenario:straight-crossing-40", *ends, "--plot", "r.png")[1]
    )
    assert Path("r.png").exists()
    Path("room.map").write_text(ROOM)
    assert "must be a cell" in run("route", "room.map", *ends)[2]
    for damaged in (ROOM[:-3], ROOM.replace("T", "?"), ""):
        Path("room.map").write_text(damaged)
        with pytest.raises(InputError, match=r"room\.map"):
            Grid.load("room.map")
