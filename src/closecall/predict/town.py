"""What road users do in town, and no lane foretells: they start, stop and turn.

The numbers are judgements, in round figures. docs/corridors.md says what they were checked against.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.geometry.overlap import Pose
from closecall.predict.behaviours import Intent, Option
from closecall.predict.process import Spread
from closecall.world.reference_path import ReferencePath, path_along
from closecall.world.road import Road
from closecall.world.scene import Scene

STANDING = 0.5  # m/s

_NEAR_JUNCTION = 60.0  # m from a place where lanes cross, within which a road is a town's
_CROSSING = 0.5  # the least sine of the angle between lanes that cross
_SPEEDING_UP, _STOPPING = 0.12, 0.12  # probabilities
_TURNING_SPEEDS = 5.0, 9.0  # m/s between which turning off becomes impossible
_YAW_RATES = 0.08, 0.2  # rad/s between which noise turns into a turn that is under way
_TURNING_ON = 0.25  # the probability that such a turn goes on for a quarter circle
_SETTING_OFF = 2.0, 5.0  # m/s between which one who turns no longer speeds up
_PUSH_SPEEDS, _PUSH_SHARES = (2.0, 12.0), (1.0, 0.5)  # m/s, and what is left of `starting` there
_BEND_TIME = 1.2  # s for which a vehicle on no lane keeps its curvature
_GUIDE_TIME = 6.0  # s ahead, within which other vehicles show the road's bend
_LINED_UP, _SAME_ROAD = 0.5, 6.0  # rad and m by which such a one may be off its way
_GUIDANCE = 0.7  # their weight, against its own curvature
_ARC_STEPS = 12


class Habits(NamedTuple):
    """How one kind of road user departs from carrying on."""

    starting: float  # m/s², from rest
    stopping: float  # m/s²
    turning: float  # the probability that it turns off to one side, on no lane
    radius: float  # m, of a slow turn
    cornering: float  # m/s² sideways, which widens a turn at speed
    spread: Spread  # of each behaviour, on no lane


DRIVING = Habits(1.5, 1.8, 0.02, 16.0, 1.5, Spread(0.2, 1.38, 0.26, 1.25, 0.03, 5.0, 1.0))
CYCLING = Habits(0.8, 1.5, 0.08, 6.0, 1.5, Spread(0.3, 1.38, 0.45, 1.4, 0.1, 2.0, 1.0))
WALKING = Habits(0.5, 1.5, 0.05, 1.0, 1.0, Spread(0.3, 1.2, 0.3, 1.2, 0.2))
ON_LANE = Spread(0.3, 1.1, 0.4, 0.7, 0.05, 2.0, 1.5)


def habits_of(kind: str) -> Habits:
    """Those of an object's type."""
    return {"pedestrian": WALKING, "bicycle": CYCLING}.get(kind, DRIVING)


def departures(usual: list[Intent], habits: Habits, speed: float) -> list[Intent]:
    """From the `usual` intents: to speed up on each way, and to stop on the likeliest."""
    ways = [each for each in usual if each.option.side == 0]
    keeping = sum(each.probability for each in ways)
    likeliest = max(ways, key=lambda each: each.probability).option
    faster = "speed up" if speed > STANDING else "start"
    push = habits.starting * float(np.interp(speed, _PUSH_SPEEDS, _PUSH_SHARES))
    found = []
    for way in ways:
        name = f"{way.option.name}, {faster}" if len(ways) > 1 else faster
        probability = _SPEEDING_UP * way.probability / keeping
        found.append(Intent(way.option._replace(name=name), probability, push))
    if speed > STANDING:
        name = f"{likeliest.name}, stop" if len(ways) > 1 else "stop"
        found.append(Intent(likeliest._replace(name=name), _STOPPING, -habits.stopping))
    return found


def turns(habits: Habits, pose: Pose, speed: float, curvature: float) -> list[Intent]:
    """For one on no lane, to turn off. A present `curvature` [1/m] tells to which side."""
    unprompted = habits.turning * float(np.interp(speed, _TURNING_SPEEDS, (1, 0)))
    begun = _begun(speed, curvature)
    push = habits.starting * float(np.interp(speed, _SETTING_OFF, (1, 0)))
    found = []
    for name, side in (("turn left", 1), ("turn right", -1)):
        probability = (1 - begun) * unprompted
        radius = max(habits.radius, speed**2 / habits.cornering)
        if begun and side * curvature > 0:
            probability += begun * _TURNING_ON
            radius = min(radius, 1 / abs(curvature)) if unprompted else 1 / abs(curvature)
        if probability:
            path = _arc(pose, side / radius, radius * math.pi / 2)
            found.append(Intent(Option(name, 0, path, 0.0, probability, 0.0), probability, push))
    return found


def _begun(speed: float, curvature: float) -> float:
    """From 0 to 1, how clearly a turn is under way."""
    return float(np.interp(abs(speed * curvature), _YAW_RATES, (0, 1)))


def bending_on(scene: Scene, pose: Pose, speed: float, curvature: float) -> ReferencePath:
    """The path of a vehicle on no lane, at its present `curvature` [1/m] for a while.

    Vehicles ahead that are lined up with the road show how that bends.
    """
    reach = max(speed, STANDING) * _BEND_TIME
    turn = min(max(curvature * reach, -math.pi / 2), math.pi / 2)
    places = (scene.x - pose.x + 1j * (scene.y - pose.y)) * complex(pose.cos, -pose.sin)
    turns = (scene.heading - math.atan2(pose.sin, pose.cos) + math.pi / 2) % math.pi - math.pi / 2
    ahead = places.real
    beside = places.imag - ahead * np.tan(turns / 2)  # of an arc with that turn
    guides = (ahead > reach / 2) & (ahead < speed * _GUIDE_TIME) & (abs(turns) < _LINED_UP)
    guides &= (abs(beside) < _SAME_ROAD) & [kind != "pedestrian" for kind in scene.types]
    if guides.any():
        further = max(float(ahead[guides].mean()), reach)
        shown = float(turns[guides] @ ahead[guides] / (ahead[guides] @ ahead[guides])) * further
        weight = _GUIDANCE * (1 - _begun(speed, curvature))
        turn += weight * (shown - turn)
        reach += weight * (further - reach)
    return _arc(pose, turn / reach, reach)


def _arc(pose: Pose, curvature: float, length: float) -> ReferencePath:
    """From `pose` for `length` [m] at this `curvature` [1/m], with a straight at each end."""
    step = length / _ARC_STEPS
    turns = curvature * step * np.array([0, *np.arange(0.5, _ARC_STEPS), _ARC_STEPS])
    moves = step * np.exp(1j * turns) * complex(pose.cos, pose.sin)
    points = complex(pose.x, pose.y) + np.cumsum(np.append(0, moves)) - moves[0]
    return path_along(np.column_stack([points.real, points.imag]), step)


def near_junction(road: Road, x: float, y: float) -> bool:
    """Whether lanes cross near this place. A motorway's only part and merge."""
    if road not in _CROSSINGS:
        _CROSSINGS[road] = _crossings(road)
    places = _CROSSINGS[road]
    return bool(len(places) and np.hypot(*(places - (x, y)).T).min() < _NEAR_JUNCTION)


_CROSSINGS: WeakKeyDictionary[Road, Floats] = WeakKeyDictionary()


def _crossings(road: Road) -> Floats:
    """The places (n, 2) where the centre lines of two lanes cross."""
    index = road._index
    spans = index.lanes[["first_point", "end_point"]][::2].tolist()  # the odd ones run backwards
    if not spans:
        return np.empty((0, 2))
    points = np.column_stack([index.points["x"], index.points["y"]])
    starts = np.concatenate([np.arange(first, end - 1) for first, end in spans])
    lanes = np.repeat(np.arange(len(spans)), [end - first - 1 for first, end in spans])
    segments = shapely.linestrings(np.stack([points[starts], points[starts + 1]], axis=1))
    headings = np.angle((points[starts + 1] - points[starts]) @ [1, 1j])
    one, other = shapely.STRtree(segments).query(segments)
    steep = (lanes[one] < lanes[other]) & (abs(np.sin(headings[one] - headings[other])) > _CROSSING)
    met = shapely.intersection(segments[one[steep]], segments[other[steep]])
    return np.asarray(shapely.get_coordinates(met), float)
