"""The online filter."""

import numpy as np
import pytest

from closecall import Scene
from closecall.simulation.sensors import sensed
from closecall.tracking.online import OnlineFilter

TIMES = np.arange(60) / 10


def braking(time, **others):
    """A car at 20 m/s that brakes at 6 m/s² from 3 s on, heading north, beside a standing ego."""
    since = max(time - 3, 0)
    states = {"speed": [0, 20 - 6 * since], "acceleration": [0, -6 * (since > 0)]} | others
    y = [0, 20 * time - 3 * since**2]
    return Scene(time=time, ego="e", ids=["e", "car"], x=[0, 5], y=y, heading=np.pi / 2, **states)


def filtered(scenes):
    tracks = OnlineFilter(coasting_time=0.5)
    return [tracks.update(scene) for scene in scenes]


@pytest.mark.parametrize("noise", [1, 2])
def test_it_lessens_white_noise_knows_by_how_much_and_has_no_doubt(noise):
    random, truths = np.random.default_rng(0), [braking(time) for time in TIMES]
    estimates = filtered(sensed(truth, noise, random) for truth in truths)
    errors = [e.scene.y[1] - t.y[1] for e, t in zip(estimates, truths, strict=True)][10:]
    assert np.std(errors) < 0.07 * noise
    assert 0.5 < estimates[-1].scene.position_sd[1] / np.std(errors) < 2
    assert estimates[31].scene.acceleration[1] < -4.5
    assert estimates[-1].doubt[1] < 1.1


def test_it_finds_an_acceleration_that_is_not_stated():
    estimates = filtered(braking(time, acceleration=0) for time in TIMES)
    assert estimates[36].scene.acceleration[1] == pytest.approx(-6, abs=1)


def test_it_doubts_a_tracker_whose_accelerations_alone_jitter():
    jitter = np.random.default_rng(0).normal(0, 1, 30)
    scenes = [braking(time, acceleration=[0, a]) for time, a in zip(TIMES, jitter, strict=False)]
    assert filtered(scenes)[-1].doubt[1] > 2


def test_it_is_no_surer_than_the_tracker_says():
    estimates = filtered(braking(time, position_sd=[0, 0.8]) for time in TIMES)
    assert estimates[-1].scene.position_sd[1] >= 0.8


def test_a_lost_track_is_coasted_for_a_while():
    scenes = [braking(time) if time < 1 else braking(time)._among(["e"]) for time in TIMES[:20]]
    estimates = [each.scene for each in filtered(scenes)]
    assert estimates[12].y[1] == pytest.approx(24)
    assert estimates[12].position_sd[1] > estimates[9].position_sd[1]
    assert estimates[15].ids == ("e",)
