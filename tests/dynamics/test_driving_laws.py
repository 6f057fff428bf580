"""IDM+, velocity profiles and path following, against closed forms."""

import numpy as np
import pytest

from closecall.dynamics.idm import idm_acceleration
from closecall.dynamics.path_following import PathState, next_state, tracking_error
from closecall.dynamics.velocity_profile import speed_limits
from closecall.geometry.overlap import Pose
from closecall.geometry.polyline import stations


def test_idm_plus_is_in_equilibrium_at_the_desired_gap():
    gap = 2.5 + 1.4 * 20  # the plain IDM would still brake here
    assert idm_acceleration(20, 25, gap, 20) == pytest.approx(0)
    assert idm_acceleration(20, 25, gap - 1, 20) < 0 < idm_acceleration(20, 25, gap + 1, 20)


def test_the_speed_limit_brakes_for_a_curve_and_ends_with_it():
    along = np.arange(200.0)
    curvatures = np.where((along >= 100) & (along < 150), -1 / 50, 0.0)
    limits = speed_limits(curvatures, along, top_speed=20.0, cornering=2.0, braking=3.0)
    assert limits[[0, 50, 84, 100, 149, 150]] == pytest.approx([20, 20, 14, 10, 10, 20])


def test_the_station_keeps_up_with_a_vehicle_on_an_inner_circle():
    angles = np.linspace(-0.5, 3, 700)
    points = 20 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    along = stations(points) - 10
    state = PathState(Pose(0.0, 2.0, 1.0, 0.0), 9.0, 0.0)
    for _ in range(400):  # 36 m at a radius of 18 m
        state = next_state(state, tracking_error(points, along, state), 1 / 18, 0.0, 0.01)
    assert state.station == pytest.approx(40, abs=0.02)
    assert tracking_error(points, along, state).y == pytest.approx(2, abs=0.01)
