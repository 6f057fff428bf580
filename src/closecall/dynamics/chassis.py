"""Vehicle parameters, chosen from an object's type and size.

The values are typical of each class, not those of one make. Tyre stiffness and inertia scale with
mass, so the equations of motion are written per kilogram.
"""

import functools
import math
from typing import NamedTuple

from closecall.compiled.jit import inline

GRAVITY = 9.81  # m/s²


class VehicleClass(NamedTuple):
    """What is typical of one class."""

    length: float  # m
    width: float  # m
    mass: float  # kg
    front_load: float  # share of the weight on the front axle
    centre_height: float  # m, of the centre of gravity
    wheelbase: float = 0.6  # share of the length
    grip: float = 1.0  # coefficient of friction, on dry asphalt
    braking: float = 9.7  # m/s² at most; the paper's range for cars
    drive: float = 9.7  # m/s² at most
    top_speed: float = 90.0  # m/s
    front_stiffness: float = 13.0  # cornering force per unit of load and radian of slip
    rear_stiffness: float = 21.0  # above the front's: road vehicles understeer
    steering: float = 0.6  # rad at most, at the wheels


CLASSES = {
    "quadricycle": VehicleClass(3.13, 1.46, 450.0, 0.55, 0.52),
    "supermini": VehicleClass(3.95, 1.70, 1100.0, 0.61, 0.53),
    "small family car": VehicleClass(4.30, 1.79, 1350.0, 0.60, 0.54),
    "large family car": VehicleClass(4.70, 1.83, 1550.0, 0.58, 0.55),
    "executive": VehicleClass(4.98, 1.87, 1850.0, 0.53, 0.55),
    "multi-purpose vehicle": VehicleClass(4.85, 1.96, 1950.0, 0.56, 0.66),
    "off-roader": VehicleClass(4.70, 1.92, 2150.0, 0.53, 0.72),
    "cargo": VehicleClass(5.60, 2.02, 2800.0, 0.52, 0.85),
    "truck": VehicleClass(12.0, 2.5, 18e3, 0.4, 1.2, 0.55, 0.7, 6.5, 1.5, 33.0, 6.5, 10.0, 0.75),
    "bus": VehicleClass(12.0, 2.55, 14e3, 0.36, 1.1, 0.5, 0.7, 6.5, 1.8, 33.0, 6.5, 10.0, 0.8),
    "motorcycle": VehicleClass(2.2, 0.8, 290.0, 0.48, 0.65, 0.66, 0.95, 8.5, 8.0, 90.0, 13.0, 17.0),
    "bicycle": VehicleClass(1.8, 0.6, 95.0, 0.42, 1.0, 0.6, 0.7, 5.0, 1.5, 12.0, 12.0, 14.0, 0.7),
    "pedestrian": VehicleClass(0.6, 0.6, 75.0, 0.5, 1.0, braking=12.0, drive=12.0, top_speed=2.7),
}

_CARS = tuple(CLASSES)[:6]
_TALL_CARS = ("multi-purpose vehicle", "off-roader", "cargo")
_TALL = 1.65  # m
_WIDTH_WEIGHT = 4.0  # widths differ that much less between the classes than lengths do
_LONGEST_CAR = 7.5  # m
_NARROWEST_CAR = 1.2  # m
_WHEELBASE_RANGE = (0.8, 9.0)  # m; longer vehicles bend in the middle
_TRACK = 0.85  # share of the width


class Chassis(NamedTuple):
    """One vehicle's parameters. Its centre of gravity is taken to be the centre of its box."""

    mass: float  # kg
    front: float  # m from the centre of gravity to the front axle
    rear: float  # m to the rear axle
    track: float  # m between the left and right wheels
    centre_height: float  # m
    inertia: float  # m²: yaw inertia over mass
    grip: float  # m/s² that the tyres can transmit
    braking: float  # m/s²
    drive: float  # m/s²
    top_speed: float  # m/s
    front_stiffness: float  # m/s² per radian of slip, if the axle bore the whole weight
    rear_stiffness: float
    steering: float  # rad


def vehicle_class(kind: str, length: float, width: float, height: float | None = None) -> str:
    """The key in `CLASSES` for an object. Only a known `height` gives an off-roader or cargo."""
    if kind in CLASSES:
        return kind
    if length > _LONGEST_CAR:
        return "truck"
    if kind == "unknown" and width < _NARROWEST_CAR:
        return "motorcycle"

    def difference(name: str) -> float:
        typical = CLASSES[name]
        return math.hypot(length - typical.length, _WIDTH_WEIGHT * (width - typical.width))

    return min(_TALL_CARS if height is not None and height >= _TALL else _CARS, key=difference)


@functools.lru_cache(maxsize=4096)
def chassis_of(kind: str, length: float, width: float, height: float | None = None) -> Chassis:
    """The parameters of the object's class, scaled to its own size [m]."""
    typical = CLASSES[vehicle_class(kind, length, width, height)]
    wheelbase = min(max(typical.wheelbase * length, _WHEELBASE_RANGE[0]), _WHEELBASE_RANGE[1])
    rear = typical.front_load * wheelbase
    front = wheelbase - rear
    return Chassis(
        mass=typical.mass * (length / typical.length if kind == "truck" else 1.0),
        front=front,
        rear=rear,
        track=_TRACK * min(max(width, _NARROWEST_CAR), wheelbase),
        centre_height=min(typical.centre_height, wheelbase / 4),
        inertia=front * rear,  # a dynamic index of 1
        grip=typical.grip * GRAVITY,
        braking=typical.braking,
        drive=typical.drive,
        top_speed=typical.top_speed,
        front_stiffness=typical.front_stiffness * GRAVITY,
        rear_stiffness=typical.rear_stiffness * GRAVITY,
        steering=typical.steering,
    )


@inline
def wheelbase(chassis: Chassis) -> float:
    """Metres between the axles."""
    return chassis.front + chassis.rear


@inline
def understeer(chassis: Chassis) -> float:
    """Extra steering [rad] that each m/s² of lateral acceleration takes."""
    return 1.0 / chassis.front_stiffness - 1.0 / chassis.rear_stiffness
