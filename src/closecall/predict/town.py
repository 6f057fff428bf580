"""What road users do in town, and no lane foretells: they start, stop and turn.

A behaviour is a way, which is a path, taken at one of three paces.
"""

import math

import numpy as np

from closecall.geometry.angles import wrapped_axis
from closecall.geometry.overlap import Pose
from closecall.predict.behaviours import GO_STRAIGHT, KEEP_LANE, UNGUIDED, Intent, Option
from closecall.predict.habits import Habits
from closecall.predict.process import LANE_LEVER, Spread
from closecall.predict.trail import STANDING, Movement
from closecall.world.reference_path import ReferencePath, path_along
from closecall.world.scene import Scene

_DEPARTING = 0.1  # the probability of speeding up, and of stopping: each stands for a decile
_RARE = 0.02  # the probability of a way, below which it is taken only at the present pace
_TURNING = 0.03  # the assumed odds of turning off to one side unannounced, when slow
_TURNING_SPEED = 6.0  # m/s: that of a turn at a junction; 63% of those odds are lost at it
_MOST_ODDS = 0.5  # of a turn, since even one that is under way may end; and of leaving the lanes
_LEAST_ODDS = 1e-3  # below which a turn is no behaviour
_GUIDE_TIME = 6.0  # s ahead, within which other vehicles show the road's bend
_LINED_UP, _SAME_ROAD = 0.5, 6.0  # rad and m by which such a one may be off its way
_ARC_STEPS = 12


def spread_of(habits: Habits, *, on_lane: bool) -> Spread:
    """White noise in the acceleration gives the power 1.5. A lane holds a driver to 1."""
    across = habits.across_lane if on_lane else habits.across
    return Spread(
        along=habits.along,
        along_power=1.5,
        across=across,
        across_power=1.0 if on_lane else 1.5,
        lever=LANE_LEVER if on_lane else math.inf,
        turning=across / max(habits.full_speed, 1.0),
        full_speed=habits.full_speed,
        cutting=habits.cutting,
    )


def with_paces(
    ways: list[Intent], movement: Movement, surge: float, habits: Habits
) -> list[Intent]:
    """Each of `ways` at the present pace, speeding up and stopping.

    The last two start faster and slower by `surge` [m/s], in case the speed is wrong.
    """
    starting = habits.starting * math.exp(-movement.speed / habits.easing)
    lasting = movement.latest_acceleration - movement.acceleration / 2  # the trend gives the rest
    faster, slower = max(starting, lasting), min(-habits.stopping, lasting)
    pushes = (
        {"speed up": faster, "stop": slower} if movement.speed > STANDING else {"start": faster}
    )
    found = []
    for way in ways:
        if way.option.side or way.probability < _RARE:
            found.append(way)
            continue
        found.append(way.weighted(1 - _DEPARTING * len(pushes)))
        for pace, push in pushes.items():
            plain = way.option.name in (UNGUIDED, KEEP_LANE, GO_STRAIGHT)
            departure = way.named(pace if plain else f"{way.option.name}, {pace}")
            departure = departure._replace(push=push, surge=math.copysign(surge, push))
            found.append(departure.weighted(_DEPARTING))
    return found


def on_or_off_lanes(lanes: list[Intent], free: list[Intent], habits: Habits) -> list[Intent]:
    """The ways along `lanes`, and the `free` ones, which count for more the worse those fit."""
    fit = sum(each.option.path.weight for each in lanes if not each.option.side)
    odds = habits.off_lane / max(fit, habits.off_lane / _MOST_ODDS)
    spread = spread_of(habits, on_lane=True)
    ways = [each._replace(spread=spread).weighted(1 / (1 + odds)) for each in lanes]
    for each in free:
        name = each.option.name
        leaving = each.named("leave the lane" if name == UNGUIDED else f"leave the lane, {name}")
        ways.append(leaving.weighted(odds / (1 + odds)))
    return ways


def free_ways(scene: Scene, pose: Pose, movement: Movement, habits: Habits) -> list[Intent]:
    """On no lane: to carry on, and to turn off by a quarter circle to either side."""
    paths = {UNGUIDED: _bending_on(scene, pose, movement, habits)}
    odds = {UNGUIDED: 1.0}
    widest = max(habits.radius, movement.speed**2 / habits.cornering)
    for name, side in (("turn left", 1), ("turn right", -1)):
        cue = side * movement.yaw_rate / habits.turning_cue
        log_odds = math.log(_TURNING) + cue - (movement.speed / _TURNING_SPEED) ** 2
        if log_odds > math.log(_LEAST_ODDS):
            curvature = max(1 / widest, side * movement.curvature)
            paths[name] = _arc(pose, side * curvature, math.pi / 2 / curvature)
            odds[name] = math.exp(min(log_odds, math.log(_MOST_ODDS)))
    total, spread = sum(odds.values()), spread_of(habits, on_lane=False)
    return [
        Intent(Option(name, 0, path, 0.0, odds[name], 0.0), odds[name] / total, spread)
        for name, path in paths.items()
    ]


def _bending_on(scene: Scene, pose: Pose, movement: Movement, habits: Habits) -> ReferencePath:
    """At the present curvature for a while, or as the vehicles ahead are lined up."""
    speed = movement.speed
    reach = max(speed, STANDING) * habits.bend_time
    turn = min(max(movement.curvature * reach, -math.pi / 2), math.pi / 2)
    places = (scene.x - pose.x + 1j * (scene.y - pose.y)) * complex(pose.cos, -pose.sin)
    turns = wrapped_axis(scene.heading - math.atan2(pose.sin, pose.cos))
    ahead = places.real
    beside = places.imag - ahead * np.tan(turns / 2)  # of an arc with that turn
    guides = (ahead > reach / 2) & (ahead < speed * _GUIDE_TIME) & (abs(turns) < _LINED_UP)
    guides &= (abs(beside) < _SAME_ROAD) & [kind != "pedestrian" for kind in scene.types]
    if guides.any() and habits.keeps_to_roads:
        further = max(float(ahead[guides].mean()), reach)
        shown = float(turns[guides] @ ahead[guides] / (ahead[guides] @ ahead[guides])) * further
        weight = 1 / (1 + (turn / _LINED_UP) ** 2)  # one who turns leaves their road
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
