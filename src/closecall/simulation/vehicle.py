"""The simulated car and its sensors. They are worse than the supervisor's models say."""

import math
from collections import deque

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import kernel
from closecall.dynamics.chassis import Chassis
from closecall.dynamics.lateral_control import chassis_in
from closecall.dynamics.motion import Motion
from closecall.dynamics.steering import steering_for
from closecall.dynamics.two_track import slip_for, two_track_step
from closecall.world.scene import Scene

STEP = 0.01  # s

_GRIP, _STIFFNESS, _INERTIA = 0.85, 0.85, 1.2  # of a typical vehicle's: worn tyres, and a load
_DRIVE = 3.0  # m/s²
_USABLE = 0.93  # share of the grip that the anti-lock brakes let it use
_JERK, _STEERING_RATE = 25.0, 0.6  # m/s³, rad/s
_NOISE = np.array([0.1, 0.1, 0.01, 0.15, 0, 0, 0.3, 0.01, 0])  # standard deviations, as QUANTITIES
_METRES = np.array([1, 1, 0, 1, 0, 0, 1, 0, 0])
_OWN_NOISE = 0.3  # of that of the others
_FULL_SIZE = 4.5  # m: a shorter ego is a model car, whose sensors are as much finer


class Car:
    """The ego of `scene` on the two-track model. Commands take effect after `delay` [s]."""

    def __init__(self, scene: Scene, delay: float) -> None:
        row = scene.index(scene.ego)
        self.state: Floats = scene._states[:, row].copy()
        self._typical = typical = chassis_in(scene, row)
        self._chassis = typical._replace(
            grip=_GRIP * typical.grip,
            drive=min(_DRIVE, typical.drive),
            front_stiffness=_STIFFNESS * typical.front_stiffness,
            rear_stiffness=_STIFFNESS * typical.rear_stiffness,
            inertia=_INERTIA * typical.inertia,
        )
        x, y, heading, speed, _, _, acceleration, yaw_rate, _ = self.state.tolist()
        self._motion = Motion(
            x, y, math.cos(heading), math.sin(heading), max(speed, 0.0), 0.0, yaw_rate, 0.0, 0.0
        )
        self._controls = acceleration, steering_for(yaw_rate / max(speed, 1.0), speed, typical)
        self._pending = deque([self._controls] * round(delay / STEP))

    def drive(self, acceleration: float, curvature: float, duration: float) -> Floats:
        """Hold a command for `duration` [s]; returns the state after each `STEP`."""
        states = np.tile(self.state, (max(round(duration / STEP), 1), 1))
        steering = steering_for(curvature, self._motion.forward, self._typical)
        self._pending += [(acceleration, steering)] * len(states)
        commands = np.array([self._pending.popleft() for _ in states], float)
        self._motion, self._controls = _advance(
            self._motion, self._controls, commands, self._chassis, duration / len(states), states
        )
        self.state = states[-1]
        return states


@kernel
def _advance(
    motion: Motion,
    controls: tuple[float, float],
    commands: Floats,
    chassis: Chassis,
    step: float,
    states: Floats,
) -> tuple[Motion, tuple[float, float]]:
    (acceleration, steering), heading = controls, states[0, 2]
    for number, state in enumerate(states):
        # Stability control gives cornering the grip that it needs, and the pedals the rest.
        usable, cornering = _USABLE * chassis.grip, motion.forward * motion.yaw_rate
        spare = math.sqrt(max(usable * usable - 1.5 * cornering * cornering, 1.0))
        wanted = min(max(commands[number, 0], -spare), chassis.drive, spare)
        acceleration += min(max(wanted - acceleration, -_JERK * step), _JERK * step)
        wanted = min(max(commands[number, 1], -chassis.steering), chassis.steering)
        steering += min(max(wanted - steering, -_STEERING_RATE * step), _STEERING_RATE * step)
        before = motion
        motion = two_track_step(
            motion, steering, slip_for(acceleration, chassis), chassis, 1.0, step
        )
        heading += (before.yaw_rate + motion.yaw_rate) * step / 2
        state[0], state[1], state[2], state[3] = motion.x, motion.y, heading, motion.forward
        state[6], state[7] = (motion.forward - before.forward) / step, motion.yaw_rate
    return motion, (acceleration, steering)


def sensed(scene: Scene, noise: float, random: np.random.Generator) -> Scene:
    """`scene` with independent Gaussian errors, `noise` times the usual ones."""
    ego = scene.index(scene.ego)
    scale = min(scene.length[ego] / _FULL_SIZE, 1.0) ** _METRES
    errors = (noise * _NOISE * scale)[:, None] * random.standard_normal(scene._states.shape)
    errors[:, ego] *= _OWN_NOISE
    return scene._with(scene._states + errors)
