"""From an object's filter and its surroundings to what is rolled out: its start and its intents."""

import math
from typing import NamedTuple

from closecall.geometry.overlap import Pose
from closecall.predict import town
from closecall.predict.behaviours import UNGUIDED, Belief, Intent, options_of
from closecall.predict.crossings import near_junction
from closecall.predict.habits import Habits
from closecall.predict.process import LANE_LEVER, SPREADS, SpeedControl, Spread, Uncertainty
from closecall.predict.stop_lines import with_stops
from closecall.predict.track_noise import drawn_to_town_speed, excess, surge_of, widened
from closecall.predict.trail import STANDING, Movement, Trail
from closecall.world.reference_path import ReferencePath, paths_ahead
from closecall.world.scene import Scene

NEAREST_FORK = 40.0  # m within which forks are behaviours, at any speed

_STILL = Spread(0.0, 1.0, 0.0, 1.0)
_FITTED = Uncertainty(0.1, 0.25, 0.01)  # of the tracks that `SPREADS` were fitted to
_FLIPPED = 0.3  # the assumed probability that a new track against the traffic has a flipped heading


class ObjectBelief(NamedTuple):
    """What is known of one object."""

    pose: Pose  # pointing the way that it moves
    gear: float
    belief: Belief
    trail: Trail
    movement: Movement


class Situation(NamedTuple):
    """What all behaviours of one object start from."""

    intents: list[Intent]
    movement: Movement  # the way that its track's pose points
    follows: bool  # a lane or a prototype, and the speed of the traffic ahead
    control: SpeedControl
    present: Uncertainty


def situation_of(
    scene: Scene, row: int, track: ObjectBelief, model: str, habits: Habits
) -> Situation:
    """That of the object in `row`, under a process `model`, and with these `habits` in town."""
    state, kind = scene._state(row), scene.types[row]
    options, probabilities = track.belief
    follows = options[0].name != UNGUIDED
    spread = _STILL if kind == "static" else SPREADS[model]
    if follows:
        spread = spread._replace(lever=LANE_LEVER)
    speed = 0.0 if kind == "static" else track.movement.speed
    stated = Movement(speed, state.acceleration, state.acceleration, state.yaw_rate)
    found = Situation(
        intents=[
            Intent(option, probability, spread)
            for option, probability in zip(options, probabilities.tolist(), strict=True)
        ],
        movement=stated.in_gear(track.gear),
        follows=follows,
        control=SpeedControl(),
        present=_beyond_the_fit(scene, row),
    )
    if kind == "static" or (model == "turn" and kind != "pedestrian"):
        return found
    if not follows or near_junction(scene.road, state.x, state.y):
        found = _in_town(found, scene, track, habits)
    if scene.road.rules.stop_lines:
        intents = with_stops(found.intents, scene, row, found.movement.speed, track.trail)
        found = found._replace(intents=intents)
    return found


def _beyond_the_fit(scene: Scene, row: int) -> Uncertainty:
    """By how much an object's state is less sure than those that the spreads were fitted to."""
    return Uncertainty(
        excess(scene.position_sd.item(row), _FITTED.position),
        0.0 if scene.types[row] == "static" else excess(scene.speed_sd.item(row), _FITTED.speed),
        excess(scene.heading_sd.item(row), _FITTED.heading),
    )


def _in_town(usual: Situation, scene: Scene, track: ObjectBelief, habits: Habits) -> Situation:
    """With a town's behaviours, from the movement that the trail shows."""
    movement, control = track.movement.in_gear(track.gear), usual.control
    surge = surge_of(usual.present, movement)
    if usual.follows:
        movement = movement._replace(speed=drawn_to_town_speed(movement.speed, surge))
    ways = town.free_ways(scene, track.pose, movement, habits)
    if usual.follows:
        ways = town.on_or_off_lanes(usual.intents, ways, habits)
    if movement.checked:  # a trend lasts longer than one sample's acceleration
        control = control._replace(fading=habits.fading)
    elif movement.speed > STANDING:
        ways = _with_the_other_way(ways, scene, track, habits)
    intents = town.with_paces(ways, movement, surge, habits)
    return Situation(intents, movement, usual.follows, control, widened(usual.present, movement))


def _with_the_other_way(
    ways: list[Intent], scene: Scene, track: ObjectBelief, habits: Habits
) -> list[Intent]:
    """Trackers flip headings. So one that seems to go against its lane may be going with it."""
    if _goes_with_traffic(track.belief.options[0].path):
        return ways
    x, y, cos, sin = track.pose
    paths = paths_ahead(scene.road, x, y, math.atan2(-sin, -cos), NEAREST_FORK, False)
    if not _goes_with_traffic(paths[0]):
        return ways
    option = options_of(paths, Pose(x, y, -cos, -sin), abs(track.movement.speed))[0]
    other = Intent(option, _FLIPPED, town.spread_of(habits, on_lane=True), backwards=True)
    return [*(each.weighted(1 - _FLIPPED) for each in ways), other.named("go the other way")]


def _goes_with_traffic(path: ReferencePath) -> bool:
    return bool(path.lanes) and path.lanes[0] % 2 == 0
