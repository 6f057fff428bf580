"""The simulated vehicle, its sensors and its contacts."""

import numpy as np
import pytest

from closecall import InputWarning, Road, load, simulate
from closecall.scenarios.builder import Actor, record
from closecall.simulation.sensors import sensed
from closecall.simulation.vehicle import SimulatedVehicle
from scenes import ONE_LANE, scene


def test_it_says_when_the_car_cannot_follow_the_recording():
    assert simulate("overtaking", supervisor=False).deviation < 0.5
    with pytest.warns(InputWarning, match="strays"):
        simulate(record("tight", Road(), [Actor("ego", 0, 0, 20, turn=(20, 10, 1.5))], 4))


def test_the_simulated_car_is_late_and_has_less_grip():
    car = SimulatedVehicle(scene({"speed": 20}), delay=0.3)
    assert car.drive(-20, 0, 0.3)["speed"][-1] == pytest.approx(20)
    assert -8 < car.drive(-20, 0, 1)["acceleration"][-1] < -7.5
    assert car.drive(-20, 0, 3)["speed"][-1] == 0
    crowd = scene(*[{"speed": 20}] * 2000)
    assert sensed(crowd, 2, np.random.default_rng(0)).x.std() == pytest.approx(0.2, rel=0.05)


def test_a_thin_wall_is_not_passed_between_two_frames():
    actors = (
        Actor("ego", 0, 0, 70, size=(3, 1.6)),
        Actor("wall", 31.5, 0, type="static", size=(0.1, 5)),
    )
    assert simulate(record("fast", ONE_LANE, actors, 1), supervisor=False).hit == "wall"


def test_runs_repeat_and_a_recorded_drive_is_followed(data):
    assert simulate("cut-in", seed=1).decisions.equals(simulate("cut-in", seed=1).decisions)
    assert not simulate("cut-in", seed=1).decisions.equals(simulate("cut-in", seed=2).decisions)
    recording = load(next(data.glob("commonroad/DEU_Crit-1_1*")))
    assert simulate(recording, "9", supervisor=False).hit == "8"
