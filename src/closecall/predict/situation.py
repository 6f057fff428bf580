"""From an object's filter and its surroundings to what is rolled out: its start and its intents."""

import math
from typing import NamedTuple

import numpy as np

from closecall.geometry.overlap import Pose
from closecall.predict import town
from closecall.predict.behaviours import UNGUIDED, Belief, Intent, options_of
from closecall.predict.process import SPREADS, SpeedControl, Spread, Uncertainty
from closecall.predict.stop_lines import with_stops
from closecall.predict.trail import NOISE_TIME, Movement, Trail
from closecall.world.reference_path import ReferencePath, paths_ahead
from closecall.world.scene import Scene

NEAREST_FORK = 40.0  # m within which forks are behaviours, at any speed

_STILL = Spread(0.0, 1.0, 0.0, 1.0)
_TIGHTEST = 0.25  # 1/m
_FITTED = Uncertainty(0.1, 0.25, 0.01)  # of the tracks that `SPREADS` were fitted to
_LANE_LEVER = 5.0  # m within which a driver on a lane corrects an error of heading

# In town.
_SLOW_FADING, _CRUISING_FADING = 1.0, 0.4  # s for which a trend of the speed lasts
_CRUISING = 3.0, 7.0  # m/s between which the first gives way to the second
_BLURRED = 0.5  # m/s of noise in the speed, at which its trend counts half
_LEAST_POSITION_SD = 0.35  # m: trackers see a vehicle from changing sides
_LEAST_HEADING_SD = 0.025  # rad, on no lane
_JERKING = 0.7  # s: a noisy tracker's positions jump by this times the error of its speeds
_JUNCTION_SPEED, _JUNCTION_SPEED_SD = 8.0, 1.0  # m/s, towards which a noisy speed is drawn
_SURGING = 1.8  # times its noise, by which a speed is off for seconds as sensors hand over
_CREEPING = 2.5  # m/s, below which a tracker may mistake the direction
_NOISY_SCENE = 3.0  # m/s²: a root mean square of all accelerations that only noise reaches
_WILDEST = 8.0  # m/s²: no one object counts for more in that
_NOISY_SPEED_SD = 1.5  # m/s, in such a scene
_WRONG_WAY, _FLIPPED = 0.3, 0.05  # probabilities of moving the other way: if suspect, if noisy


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
    speed: float  # m/s, the way that its track's pose points
    acceleration: float  # m/s²
    curvature: float  # 1/m
    follows: bool  # the speed of the traffic ahead
    control: SpeedControl
    spread: Spread
    present: Uncertainty


def situation_of(scene: Scene, row: int, track: ObjectBelief, model: str) -> Situation:
    """That of the object in `row`, under a process `model`."""
    state, kind = scene._state(row), scene.types[row]
    options, probabilities = track.belief
    speed = 0.0 if kind == "static" else max(track.gear * track.movement.speed, 0.0)
    unguided = options[0].name == UNGUIDED
    found = Situation(
        intents=[Intent(*each) for each in zip(options, probabilities.tolist(), strict=True)],
        speed=speed,
        acceleration=track.gear * state.acceleration,
        curvature=min(max(state.yaw_rate / max(speed, 1.0), -_TIGHTEST), _TIGHTEST),
        follows=not unguided,
        control=SpeedControl(),
        spread=_STILL if kind == "static" else SPREADS[model],
        present=_beyond_the_fit(scene, row, track.movement, math.inf if unguided else _LANE_LEVER),
    )
    if kind == "static" or (model == "turn" and kind != "pedestrian"):
        return found
    usual, habits = found.intents, town.habits_of(kind)
    at_junction = kind != "pedestrian" and town.near_junction(scene.road, state.x, state.y)
    others: list[Intent] = []
    if unguided or at_junction:
        found = _in_town(found, scene, row, track)
        if at_junction:
            found, others = _at_junction(found, scene, row, track)
        usual = found.intents
        others += town.departures(usual, habits, found.speed)
    if unguided:
        others += town.turns(habits, track.pose, found.speed, found.curvature)
    if scene.road.rules.stop_lines:
        usual = with_stops(usual, scene, row, found.speed, track.trail)
    left = 1 - sum(each.probability for each in others)
    usual = [each._replace(probability=left * each.probability) for each in usual]
    return found._replace(intents=usual + others)


def _beyond_the_fit(scene: Scene, row: int, movement: Movement, lever: float) -> Uncertainty:
    """By how much an object's state is less sure than those that the spreads were fitted to."""

    def excess(own: float, fitted: float) -> float:
        return math.sqrt(max(own**2 - fitted**2, 0.0))

    speed_sd = max(scene.speed_sd.item(row), movement.speed_sd * movement.checked)
    return Uncertainty(
        excess(scene.position_sd.item(row), _FITTED.position),
        0.0 if scene.types[row] == "static" else excess(speed_sd, _FITTED.speed),
        excess(scene.heading_sd.item(row), _FITTED.heading),
        lever,
    )


def _in_town(usual: Situation, scene: Scene, row: int, track: ObjectBelief) -> Situation:
    """With a town's spreads, and with what the trail tells of the speed's trend and noise."""
    kind, movement, present = scene.types[row], track.movement, usual.present
    intents, spread, heading_sd = usual.intents, town.ON_LANE, present.heading
    if not usual.follows:
        spread, heading_sd = town.habits_of(kind).spread, max(heading_sd, _LEAST_HEADING_SD)
        if kind != "pedestrian":
            path = town.bending_on(scene, track.pose, usual.speed, usual.curvature)
            intents = [Intent(intents[0].option._replace(path=path), 1.0)]
    at_speed = _CRUISING_FADING if movement.checked else usual.control.fading
    fading = float(np.interp(usual.speed, _CRUISING, (_SLOW_FADING, at_speed)))
    present = present._replace(
        position=math.hypot(present.position, _LEAST_POSITION_SD), heading=heading_sd
    )
    present = _with_speed_noise(present, movement.speed_sd)
    return usual._replace(
        intents=intents,
        acceleration=track.gear * movement.acceleration / (1 + (present.speed / _BLURRED) ** 2),
        control=usual.control._replace(fading=fading),
        spread=spread,
        present=present,
    )


def _with_speed_noise(present: Uncertainty, speed_sd: float) -> Uncertainty:
    speed_sd = max(present.speed, speed_sd)
    jerks = _JERKING * min(speed_sd, 1.0)
    return present._replace(position=max(present.position, jerks), speed=speed_sd)


def _at_junction(
    usual: Situation, scene: Scene, row: int, track: ObjectBelief
) -> tuple[Situation, list[Intent]]:
    """With a noisy speed drawn towards the usual one; and going the other way, if it may be."""
    speed, present = usual.speed, usual.present
    noisy = not (track.movement.checked or scene.speed_sd[row]) and _is_noisy(scene)
    if noisy:
        jolt = min(max(track.gear * scene.acceleration.item(row), -_WILDEST), _WILDEST)
        speed = max(speed - NOISE_TIME * jolt, 0.0) if speed > town.STANDING else speed
        present = _with_speed_noise(present, _NOISY_SPEED_SD if speed > town.STANDING else 0.0)
        usual = usual._replace(acceleration=0.0)
    if speed > _CREEPING:
        gain = present.speed**2 / (present.speed**2 + _JUNCTION_SPEED_SD**2)
        speed += min(max(gain * (_JUNCTION_SPEED - speed), -present.speed), present.speed)
    present = present._replace(speed=_SURGING * present.speed)
    usual = usual._replace(speed=speed, present=present)
    return usual, _other_way(scene, track, speed, noisy=noisy)


def _other_way(scene: Scene, track: ObjectBelief, speed: float, *, noisy: bool) -> list[Intent]:
    """Trackers flip headings. So one that seems to go against its lane may be going with it."""
    creeps_back = track.gear < 0 and town.STANDING < speed < _CREEPING
    wrong_way = not _goes_with_traffic(track.belief.options[0].path)
    unsure = not track.movement.checked and speed > town.STANDING and (wrong_way or noisy)
    if not (creeps_back or unsure):
        return []
    x, y, cos, sin = track.pose
    paths = paths_ahead(scene.road, x, y, math.atan2(-sin, -cos), NEAREST_FORK, False)
    if not (creeps_back or _goes_with_traffic(paths[0])):
        return []
    option = options_of(paths, Pose(x, y, -cos, -sin), speed)[0]._replace(name="go the other way")
    probability = _WRONG_WAY if creeps_back or wrong_way else _FLIPPED
    return [Intent(option, probability, town.DRIVING.starting * creeps_back, backwards=True)]


def _goes_with_traffic(path: ReferencePath) -> bool:
    return bool(path.lanes) and path.lanes[0] % 2 == 0


def _is_noisy(scene: Scene) -> bool:
    """Whether the accelerations of several moving objects are beyond what traffic does."""
    sizes = abs(scene.acceleration[abs(scene.speed) > town.STANDING]).clip(max=_WILDEST)
    return len(sizes) > 1 and math.sqrt(sizes @ sizes / len(sizes)) > _NOISY_SCENE
