"""Post-encroachment time beside an object that stands for long."""

import numpy as np
import pytest

from closecall.risk.measures import States, pet
from closecall.risk.measures.encroachment import Track


def passing(start, y):
    time = np.arange(51) / 10
    return start + time, States(x=20 * time - 50, y=y, speed=20)


@pytest.mark.parametrize("jitter", [0.0, 0.03])
def test_a_car_that_waits_for_an_hour_and_then_crosses(jitter):
    time = np.arange(36_100) / 10
    noise = np.random.default_rng(0).normal(0, jitter, len(time)) * (time < 3599)
    y = -5 + 2 * np.maximum(time - 3600, 0) + noise
    waiting = time, States(x=noise, y=y, heading=np.pi / 2, speed=0)
    enters, cleared = 3600 + (5 - 3.15) / 2, (50 + 3.15) / 20
    for start in (100, 3596):
        expected = pytest.approx(enters - start - cleared, abs=0.005)
        assert pet(*waiting, *passing(start, y=0)) == expected
        assert pet(*passing(start, y=0), *waiting) == expected
    assert pet(*waiting, *passing(1234, y=-5)) == 0
    assert pet(*waiting, *passing(1234, y=-9)) == np.inf


def test_the_sway_holds_every_position_and_ignores_how_long_a_track_jitters():
    rng = np.random.default_rng(0)
    time, x = np.arange(1000.0), rng.uniform(-0.05, 0.05, 1000)
    start = rng.uniform(0, 999, 300)
    end = np.minimum(start + rng.choice([0, 0.5, 2, 9, 70, 999], 300), 999)
    sway = Track(time, States(x=x, speed=0)).sway(start, end)
    places = np.interp(np.linspace(start, end, 2001), time, x)
    assert (abs(places - places[1000]) <= sway + 1e-9).all()
    assert sway.max() <= 0.1
