"""The simulated ego vehicle. It is worse than the supervisor's model says."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Records
from closecall.compiled.jit import kernel
from closecall.dynamics.chassis import Chassis
from closecall.dynamics.kinematic import rate_limited
from closecall.dynamics.lateral_control import chassis_of_object
from closecall.dynamics.motion import Motion
from closecall.dynamics.steering import steering_for
from closecall.dynamics.two_track import slip_for, two_track_step
from closecall.world.scene import QUANTITIES, ObjectState, Scene

STEP = 0.01  # s

_GRIP, _STIFFNESS, _INERTIA = 0.85, 0.85, 1.2  # of a typical vehicle's: worn tyres, and a load
_DRIVE = 3.0  # m/s² at most
_USABLE_GRIP = 0.93  # share of the grip that the anti-lock brakes let it use
_CORNERING_RESERVE = 1.5  # factor on the square of the cornering, in the friction circle
_LEAST_PEDAL = 1.0  # m/s² that the pedals always have
_JERK = 25.0  # m/s³
_STEERING_RATE = 0.6  # rad/s
_SLOWEST = 1.0  # m/s; keeps a divisor above 0
_STATE = np.dtype([(name, "f8") for name in QUANTITIES])


class _Actuators(NamedTuple):
    acceleration: float  # m/s²
    steering: float  # rad


class SimulatedVehicle:
    """The ego of `scene` on the two-track model. Commands take effect after `delay` [s]."""

    def __init__(self, scene: Scene, delay: float) -> None:
        self.state = ego = scene._ego_state
        self._typical = typical = chassis_of_object(scene, scene.index(scene.ego))
        self._chassis = typical._replace(
            grip=_GRIP * typical.grip,
            drive=min(_DRIVE, typical.drive),
            front_stiffness=_STIFFNESS * typical.front_stiffness,
            rear_stiffness=_STIFFNESS * typical.rear_stiffness,
            inertia=_INERTIA * typical.inertia,
        )
        self._motion = Motion(
            x=ego.x,
            y=ego.y,
            cos=math.cos(ego.heading),
            sin=math.sin(ego.heading),
            forward=max(ego.speed, 0.0),
            sideways=0.0,
            yaw_rate=ego.yaw_rate,
            surge=0.0,
            sway=0.0,
        )
        steering = steering_for(ego.yaw_rate / max(ego.speed, _SLOWEST), ego.speed, typical)
        self._actuators = _Actuators(ego.acceleration, steering)
        self._pending = deque([self._actuators] * round(delay / STEP))

    def drive(self, acceleration: float, curvature: float, duration: float) -> Records:
        """Hold a command for `duration` [s]. Returns the `QUANTITIES` after each `STEP`."""
        steps = max(round(duration / STEP), 1)
        steering = steering_for(curvature, self._motion.forward, self._typical)
        self._pending += [_Actuators(acceleration, steering)] * steps
        commands = np.array([self._pending.popleft() for _ in range(steps)], float)
        states = np.array([self.state] * steps, _STATE)
        self._motion, self._actuators = _advance(
            self._motion, self._actuators, commands, self._chassis, duration / steps, states
        )
        self.state = ObjectState(*states[-1].item())
        return states


@kernel
def _advance(
    motion: Motion,
    actuators: _Actuators,
    commands: Floats,
    chassis: Chassis,
    step: float,
    states: Records,
) -> tuple[Motion, _Actuators]:
    """Fill `states`, with one step for each of the `commands`, which are rows of `_Actuators`."""
    acceleration, steering = actuators
    heading = states[0].heading
    for number, state in enumerate(states):
        command = _Actuators(commands[number, 0], commands[number, 1])
        # Stability control gives cornering the grip that it needs, and the pedals the rest.
        usable = _USABLE_GRIP * chassis.grip
        cornering = motion.forward * motion.yaw_rate
        spare_squared = usable * usable - _CORNERING_RESERVE * cornering * cornering
        spare = math.sqrt(max(spare_squared, _LEAST_PEDAL**2))
        pedal = min(max(command.acceleration, -spare), chassis.drive, spare)
        wheel = min(max(command.steering, -chassis.steering), chassis.steering)
        acceleration = rate_limited(acceleration, pedal, _JERK * step)
        steering = rate_limited(steering, wheel, _STEERING_RATE * step)

        before = motion
        slip = slip_for(acceleration, chassis)
        motion = two_track_step(motion, steering, slip, chassis, 1.0, step)
        heading += (before.yaw_rate + motion.yaw_rate) * step / 2
        state.x = motion.x
        state.y = motion.y
        state.heading = heading
        state.speed = motion.forward
        state.acceleration = (motion.forward - before.forward) / step
        state.yaw_rate = motion.yaw_rate
    return motion, _Actuators(acceleration, steering)
