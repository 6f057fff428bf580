"""The models against closed forms, and the controller on its paths."""

import numpy as np
import pytest

from closecall import Settings, assess
from closecall.dynamics.chassis import CLASSES, GRAVITY, chassis_of, vehicle_class
from closecall.dynamics.motion import Motion
from closecall.dynamics.single_track import single_track_step
from closecall.dynamics.steering import published_law
from closecall.dynamics.two_track import slip_for, two_track_step, wheel_loads
from closecall.world.kinds import USUAL_SIZE
from scenes import bend, scene

CAR = chassis_of("car", 4.5, 1.8)
LONG = Settings(horizon=7, sections=(1.0,))
MODELS = pytest.mark.parametrize("who", ["ego", "1"], ids=["two-track", "single-track"])
STEPS = pytest.mark.parametrize("step", [two_track_step, single_track_step])


def fan(who, settings=None, kind="car", road=None, **state):
    state |= dict(zip(("length", "width"), USUAL_SIZE[kind], strict=True), types=kind)
    twins = scene(state, state, road=road) if road else scene(state, state)
    return assess(twins, settings).hypotheses(who)


def rolling(speed, surge=0.0, sway=0.0):
    return Motion(0.0, 0.0, 1.0, 0.0, speed, 0.0, 0.0, surge, sway)


@MODELS
@pytest.mark.parametrize("speed", [3, 10, 20, 40, 60, -5])
def test_stopping_distance(who, speed):
    found = fan(who, LONG, speed=speed)
    v, a, ramp = abs(speed), 9.7, 9.7 / LONG.jerk
    expected = v * (LONG.latency + ramp / 2) + v**2 / (2 * a) - a * ramp**2 / 24
    x = found.poses[found.descriptions.index("brake 9.7 m/s², own lane"), :, 0] * np.sign(speed)
    assert x[-1] == pytest.approx(expected, abs=0.02)
    assert x[-1] == x[-5] == x.max()


@STEPS
@pytest.mark.parametrize("speed", [0.5, 2, 10, 30, 60, -0.5, -5])
def test_steady_state_yaw_rate(step, speed):
    wheelbase = CAR.front + CAR.rear
    front, rear = (
        CAR.front_stiffness * CAR.rear / wheelbase,
        CAR.rear_stiffness * CAR.front / wheelbase,
    )
    gradient = (CAR.rear / front - CAR.front / rear) / wheelbase
    steering, motion = min(0.05, 1.0 / speed**2), rolling(speed)
    for _ in range(400):
        motion = step(motion, steering, 0.0, CAR, np.sign(speed), 0.02)._replace(forward=speed)
    expected = speed * steering / (wheelbase + gradient * speed * abs(speed))
    assert motion.yaw_rate == pytest.approx(expected, rel=0.01)


@STEPS
def test_grip_is_reached_and_never_exceeded(step):
    motion, hardest = rolling(30.0), 0.0
    for _ in range(100):
        motion = step(
            motion, 0.3, slip_for(-8.0, CAR) if step is two_track_step else -8.0, CAR, 1.0, 0.02
        )
        hardest = max(hardest, np.hypot(motion.surge, motion.sway))
    assert 0.9 * CAR.grip < hardest <= CAR.grip * (1 + 1e-6)


def test_load_moves_forwards_and_outwards():
    front_left, front_right, rear_left, rear_right = wheel_loads(rolling(20, -5.0, 4.0), CAR)
    lever = CAR.centre_height / GRAVITY
    assert front_left + front_right + rear_left + rear_right == pytest.approx(1)
    assert front_left + front_right == pytest.approx(
        (CAR.rear + 5 * lever) / (CAR.front + CAR.rear)
    )
    assert front_right + rear_right == pytest.approx(0.5 + 4 * lever / CAR.track)


def test_braking_costs_side_force():
    free, braked = (
        two_track_step(rolling(20.0), 0.05, slip, CAR, 1.0, 0.02).sway for slip in (0.0, -0.1)
    )
    assert 0 < braked < 0.6 * free


def test_the_published_law_gives_degrees():
    boost = (1.5 - 0.018 * 20) * 2
    expected = (boost + 0.5) * 2 + (9.5 - boost) * 3.8197 * 0.1
    assert np.degrees(published_law(2.0, 0.1, 20.0)) == pytest.approx(expected)
    assert published_law(20.0, 0.1, 0.0) > published_law(20.0, 0.0, 0.0)  # the gain stays positive


@MODELS
@pytest.mark.parametrize("kind", ["car", "truck", "bus", "motorcycle", "bicycle"])
@pytest.mark.parametrize("speed", [-5, -1, 0, 0.05, 1, 3, 10, 28, 42, 60])
def test_every_hypothesis_stays_finite_and_on_the_road(who, kind, speed):
    poses = fan(who, kind=kind, speed=speed).poses
    assert np.isfinite(poses).all()
    assert abs(poses[..., 1]).max() < 5.25
    assert abs(poses[..., 2]).max() < 1.0  # no spin


@MODELS
@pytest.mark.parametrize("speed", [-8, 8, 15, 28, 42, 60])
def test_a_lane_change_settles_without_overshoot(who, speed):
    found = fan(who, LONG, speed=speed)
    target = 1.75 + 3.5 / 3
    y = found.poses[found.descriptions.index("keep speed, left lane"), :, 1] * np.sign(speed)
    assert y[-1] == pytest.approx(target, abs=0.5)
    assert y.max() < target + 0.1


@MODELS
@pytest.mark.parametrize(("speed", "radius"), [(5, 20), (10, 40), (25, 200), (40, 600), (-4, 30)])
def test_every_profile_follows_a_bend(who, speed, radius):
    found = fan(
        who, Settings(sections=(1.0,)), road=bend(radius), speed=speed, yaw_rate=speed / radius
    )
    poses = found.poses[[words.endswith(", own lane") for words in found.descriptions]]
    assert len(poses) == 6
    assert (
        abs(np.hypot(poses[..., 0], poses[..., 1] - radius) - radius).max() < 0.85
    )  # inside the lane


def test_pedestrians_walk_on_stop_or_run():
    found = fan("1", kind="pedestrian", speed=1.4, heading=1.0)
    likeliest = found.poses[found.probabilities.argmax(), -1]
    assert likeliest == pytest.approx([2.8 * np.cos(1), 2.8 * np.sin(1), 1], abs=1e-4)
    walked = np.hypot(*found.poses[:, -1, :2].T)
    assert len(walked) == 42
    assert walked.min() == pytest.approx(1.4**2 / 24, abs=0.002)
    assert walked.max() == pytest.approx(2.7 * 2 - 1.3**2 / 24, abs=0.002)


@pytest.mark.parametrize("name", list(CLASSES)[:8])
def test_each_size_class_is_recognised(name):
    typical = CLASSES[name]
    height = 1.9 if name in ("off-roader", "cargo") else None
    assert vehicle_class("car", typical.length, typical.width, height) == name
    assert vehicle_class("car", typical.length, typical.width) in list(CLASSES)[:6]


def test_a_truck_brakes_and_accelerates_like_a_truck():
    assert fan("1", kind="truck", speed=20).accelerations[[0, -1]] == pytest.approx([-6.5, 1.5])
