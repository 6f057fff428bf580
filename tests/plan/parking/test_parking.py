"""Hybrid A*."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from closecall import InputError
from closecall.plan import Car, ParkingCase, park
from evaluation.benchmarks.planners import parking_faults
from parking import CASE, box


def test_every_benchmark_case_is_solved(data):
    cases = {path.stem: ParkingCase.load(path) for path in data.glob("parking/*.csv")}
    faults = {name: parking_faults(case, park(case, 120)) for name, case in cases.items()}
    assert list(faults.values()) == [[]] * 14, faults


def test_the_check_finds_faults():
    plan = park(CASE)
    assert parking_faults(CASE, plan) == []
    assert parking_faults(replace(CASE, car=Car(width=3, steering=0.5)), plan) == [
        "collides",
        "steers too far",
    ]


@pytest.mark.parametrize("place", [0, 4e9])
@pytest.mark.parametrize(("start", "goal"), [(0, 0), (math.pi, -math.pi), (3.14, -3.14), (7, -9)])
def test_equal_places_and_headings_around_pi(place, start, goal):
    case = ParkingCase((place, -place, start), (place, -place, goal))
    plan = park(case)
    assert plan.found
    assert not parking_faults(case, plan)
    turn = abs(math.remainder(goal - start, math.tau))
    assert plan.length == pytest.approx(turn * 2.8 / math.tan(0.75), abs=0.01)


def test_hopeless_cases_take_no_search():
    fence = (
        box(-3, 5, 7, 6),
        box(-3, -6, 7, -5),
        box(-4, -6, -3, 6),
        box(7, -6, 8, -0.5),
        box(7, 0.5, 8, 6),
    )
    for case, reason in (
        (replace(CASE, start=(-3, 0, 0)), "the start is blocked"),
        (ParkingCase((0, 0, 0), (20, 0, 0), (box(21, 0, 21.1, 0.1),)), "the goal is blocked"),
        (ParkingCase((0, 0, 0), (20, 0, 0), fence), "no gap"),
    ):
        plan = park(case)
        assert reason in plan.reason
        assert not plan.found
        assert plan.effort == 0


def test_a_wall_with_no_thickness_counts_and_a_distant_goal_is_refused():
    assert park(ParkingCase((0, 0, 0), (12, 0, 0), ([(6, -3), (6, 0), (6, 3)],))).length > 14
    with pytest.raises(InputError, match="within 5000 m"):
        park(ParkingCase((0, 0, 0), (6000, 0, 0)))


def test_the_command(run):
    Path("case.csv").write_text("0,0,0,12,0,0,1,4,6,-1,7,-1,7,1,6,1\n")
    result = json.loads(run("park", "case.csv", "--json", "--plot", "p.png")[1])
    assert result["found"]
    assert result["length"] > 12
    assert Path("p.png").exists()
    assert np.array(result["path"])[[0, -1]] == pytest.approx(
        np.array([(0, 0, 0), (12, 0, 0)]), abs=1e-6
    )
    for damaged in ("0,0,0,12,0,0,1,4,6,-1", "0,0,0,x,0,0,0", "0,0,0,nan,0,0,0", ""):
        Path("case.csv").write_text(damaged)
        with pytest.raises(InputError, match=r"case\.csv"):
            ParkingCase.load("case.csv")
