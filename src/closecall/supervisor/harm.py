"""What the ego's trajectories risk, by the engine, weighted by the harm of an impact."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.evasive_manoeuvres import STEP
from closecall.dynamics.path_following import COS, SIN, X, Y
from closecall.risk.criticality.candidates import Impacts, assess_impacts
from closecall.risk.criticality.predictions import Prediction
from closecall.settings import Settings
from closecall.supervisor.motion_prediction import (
    CLEAR_DRIFT,
    Variation,
    askew,
    is_standing,
    likely_path,
    own_arc,
    predicted,
    top_speeds,
)
from closecall.supervisor.screen import within_reach
from closecall.tracking.online import Estimate
from closecall.world.reference_path import ReferencePath
from closecall.world.scene import Objects, Scene, scene_of

LONGEST_HORIZON = 10.0  # s, the engine's
DRIVER_MODEL = Settings.driver()
LOST = 0.3  # the risk from which a manoeuvre is no way out
TOUCH, HARD_IMPACT = 1.5, 2.0  # harms, those of 5 and 7 m/s between two cars
UNPROTECTED = ("pedestrian", "bicycle", "motorcycle")

_ENGINE = Settings(horizon=LONGEST_HORIZON, step=STEP, sections=(1.0,))
_TAIL_SDS = 4.0  # standard deviations of a state, beyond which a contact is out of reach

# The harm of an impact is 1 at a touch, and grows with its energy.
_DOUBLING_SPEED = 7.0  # m/s between the two
_UNPROTECTED_HARM = 5.0  # times that to a car

# The modes of an object that goes on as it does now.
_OUTER_SDS = 1.4  # standard deviations of its acceleration, which three modes need to match them
_ACCELERATIONS = ((0.0, 0.5), (-_OUTER_SDS, 0.25), (_OUTER_SDS, 0.25))  # with their probabilities
_DRIFTS = ((2.0, 0.5), (5.0, 0.3), (0.6, 0.2))  # s in which a drift fades, and probabilities
_GROWING_DRIFTS = ((2.0, 0.6), (5.0, 0.35), (0.6, 0.05))  # of one who still steers into it
_STEERING = 0.7  # m/s² across the lane, from which one does
# A vehicle that is askew on its lane, or turns sharply, may be leaving the lanes.
_ASKEW, _MOST_CROSSING = (0.2, 0.4), 0.6  # sines of the angle to a lane, and a probability
_TURNING = (0.025, 0.05)  # 1/m beyond the curvature of its lane
_NOISE_SDS = 2.0  # an acceleration of so many standard deviations is half put down to noise
# A slower vehicle that changes lane may be about to brake, for whatever makes it change.
_CHANGING_LANE, _SAME_WAY = 0.5, 0.8  # m/s across its lane, and the cosine to the ego's heading
_CUT_IN_BRAKING, _CUT_IN_BRAKES = 3.0, 0.33  # m/s², and the probability
_ACROSS, _GIVING_WAY = 0.7, 3.5  # the sine of a crossing angle; m/s² in an ordinary stop at a line
_FOLLOWER_BRAKING = 6.0  # m/s² that a follower is expected to use
_FOLLOWER_ATTENTION = 0.98  # the probability that they do
_OVERDUE = (3.5, 5.5)  # m/s² more that they need, over which that falls to 0: they would have begun
_FOLLOWER_MARGIN = 0.5  # m beside the ego's box, within which one that is behind is a follower


class Consequences(NamedTuple):
    """Of each of the ego's trajectories."""

    risks: Floats  # the probability of a collision
    probabilities: Floats  # (trajectories, objects that were predicted): with each by itself
    harms: Floats  # the expected harm, summed over the objects
    times: Floats  # s to the impact, given one; else inf
    speeds: Floats  # m/s of the impact on the likeliest object, given one
    threats: tuple[str | None, ...]


class Judge:
    """Judges trajectories in one `estimate`.

    Where the ego has no lane, the road curves no more for the others than by `tightest` [1/m].
    """

    def __init__(self, estimate: Estimate, tightest: float) -> None:
        scene, sd = estimate.scene, estimate.acceleration_sd
        squared = scene.acceleration**2
        meant = scene.acceleration * squared / (squared + (_NOISE_SDS * sd) ** 2)
        self.scene = scene._with(acceleration=meant)
        self._acceleration_sd = sd
        self._doubt = estimate.doubt
        self._tightest = tightest
        self._predictions: dict[tuple[int, int], Prediction] = {}

    def if_others_go_on(
        self, trajectories: Floats, clearance: float = 0.0, rows: Sequence[int] | None = None
    ) -> Consequences:
        """If nobody but a follower reacts. The ego strays by `clearance` [m], as an sd.

        It predicts the objects in `rows`; by default all who are within reach.
        """
        rows = self._within_reach(trajectories, clearance) if rows is None else rows
        scene, steps = self._among(rows, clearance), trajectories.shape[1]
        predictions = {self.scene.ids[row]: self._prediction(row, steps) for row in rows}
        result, impacts = assess_impacts(scene, *_timed(trajectories), _ENGINE, predictions)
        likeliest = impacts.probabilities.argmax(axis=1)
        speeds = impacts.speeds[np.arange(len(likeliest)), likeliest]
        return Consequences(
            risks=result.risks,
            probabilities=impacts.probabilities[:, 1:],
            harms=_harms(scene, impacts),
            times=result.times_to_impact,
            speeds=speeds,
            threats=result.threats,
        )

    def harms_by_driver_model(self, trajectories: Floats, clearance: float) -> Floats:
        """Of every object. They may return to their lanes or brake, and pedestrians may turn."""
        ego = self.scene.index(self.scene.ego)
        scene = self._among([row for row in range(len(self.scene.ids)) if row != ego], clearance)
        within = trajectories[:, : round(DRIVER_MODEL.horizon / STEP) + 1]
        return _harms(scene, assess_impacts(scene, *_timed(within), DRIVER_MODEL)[1])

    def _within_reach(self, trajectories: Floats, clearance: float) -> list[int]:
        """The rows of all whom some mode could bring into contact, with `_TAIL_SDS` of error."""
        scene = self.scene
        speeds = top_speeds(scene, _OUTER_SDS * self._acceleration_sd)
        speeds += _TAIL_SDS * (scene.speed_sd + speeds * scene.heading_sd)
        margins = _TAIL_SDS * (scene.position_sd + clearance)
        return within_reach(scene, trajectories, margins, speeds)

    def _among(self, rows: Sequence[int], clearance: float) -> Scene:
        """The ego first, and then the objects in `rows`."""
        scene = self.scene
        rows = [scene.index(scene.ego), *rows]
        ids, types = tuple(scene.ids[r] for r in rows), [scene.types[r] for r in rows]
        uncertainties = scene._uncertainties.take(rows, 1)
        if clearance:  # under control, its errors of speed and heading do not add up
            uncertainties[:, 0] = clearance, 0.0, 0.0
        outlines = {name: shape for name, shape in scene.outlines.items() if name in ids}
        objects = Objects(ids, types, scene._states.take(rows, 1), outlines, uncertainties)
        return scene_of(scene.ego, objects, scene.road, scene.time)

    def _prediction(self, row: int, steps: int) -> Prediction:
        if (row, steps) not in self._predictions:
            self._predictions[row, steps] = self._predict(row, (steps - 1) * STEP)
        return self._predictions[row, steps]

    def _predict(self, row: int, horizon: float) -> Prediction:
        scene = self.scene
        if is_standing(scene, row):
            pose = scene.x[row], scene.y[row], scene.heading[row]
            return Prediction([horizon], [[pose]])
        mean, sd = 0.0, self._acceleration_sd.item(row)
        if scene.types[row] == "pedestrian" and scene.acceleration[row] > 0:
            # They reach their pace within a step or two, so the modes run from none of it to all.
            mean = -scene.acceleration.item(row) / 2
            sd = max(sd, -mean / _OUTER_SDS)
        path = likely_path(scene, row, horizon, self._tightest)
        modes = {
            Variation(mean + sds * sd, drift_time): probability * share
            for sds, probability in _ACCELERATIONS
            for drift_time, share in (_GROWING_DRIFTS if self._drift_grows(row, path) else _DRIFTS)
        }
        braking, probability = self._possible_braking(row, path)
        if probability:
            modes = {mode: (1 - probability) * each for mode, each in modes.items()}
            further = Variation(min(-braking - scene.acceleration.item(row), 0.0))
            modes[further] = modes.get(further, 0.0) + probability
        trajectories = predicted(scene, row, path, 0.0, horizon, list(modes))
        probabilities = np.array(list(modes.values()))
        if crossing := self._crossing_probability(row, path):
            own_way = own_arc(scene, row, horizon)
            across = predicted(scene, row, own_way, 0.0, horizon, list(modes))
            trajectories = np.concatenate([trajectories, across])
            probabilities = np.outer([1 - crossing, crossing], probabilities).ravel()
        times, poses = _timed(trajectories)
        if scene.speed[row] < 0:
            poses[..., 2] += math.pi
        return Prediction(times, poses, probabilities)

    def _possible_braking(self, row: int, path: ReferencePath) -> tuple[float, float]:
        """The deceleration [m/s²] and the probability with which one may begin to brake."""
        ego, other = self.scene._ego_state, self.scene._state(row)
        if (gap := self._gap_behind(row)) is not None:
            needed = max(other.speed - ego.speed, 0.0) ** 2 / (2 * gap)
            attention = np.interp(needed + other.acceleration, _OVERDUE, (_FOLLOWER_ATTENTION, 0.0))
            return _FOLLOWER_BRAKING, float(attention)
        same_way = math.cos(other.heading - ego.heading) > _SAME_WAY
        sideways = other.speed * abs(askew(self.scene, row, path))
        if same_way and other.speed < ego.speed and sideways > _CHANGING_LANE * self._doubt[row]:
            return _CUT_IN_BRAKING, _CUT_IN_BRAKES
        return 0.0, 0.0

    def _crossing_probability(self, row: int, path: ReferencePath) -> float:
        """That a vehicle leaves the lanes, since it is askew on its own or turns off it."""
        state = self.scene._state(row)
        if not path.lanes or state.speed <= 0:
            return 0.0
        excess = abs(state.yaw_rate / max(state.speed, state.length / 2) - path.curvature(0.0))
        across = np.interp(abs(askew(self.scene, row, path)), _ASKEW, (0.0, _MOST_CROSSING))
        turning = np.interp(excess / self._doubt[row], _TURNING, (0.0, _MOST_CROSSING))
        return float(max(across, turning))

    def _drift_grows(self, row: int, path: ReferencePath) -> bool:
        """Whether a vehicle drifts across its lane, and still steers that way."""
        state, doubt = self.scene._state(row), self._doubt.item(row)
        sideways = state.speed * askew(self.scene, row, path)
        cornering = state.speed * (state.yaw_rate - state.speed * path.curvature(0.0))
        onwards = cornering * math.copysign(1.0, sideways)
        return abs(sideways) > CLEAR_DRIFT * doubt and onwards > _STEERING * doubt

    def can_give_way(self, row: int) -> bool:
        """Whether that is one who crosses, and can still stop short of the ego's line."""
        ego, other = self.scene._ego_state, self.scene._state(row)
        sine = math.sin(other.heading - ego.heading)
        if abs(sine) < _ACROSS:
            return False
        dx, dy = ego.x - other.x, ego.y - other.y
        to_line = (dy * math.cos(ego.heading) - dx * math.sin(ego.heading)) / sine
        gap = to_line - other.length / 2 - ego.width / 2 / abs(sine)
        return other.speed**2 < 2 * _GIVING_WAY * gap

    def can_stop_behind(self, row: int) -> bool:
        """Whether that is a follower who need not hit the ego, even if it brakes as hard."""
        ego, other = self.scene._ego_state, self.scene._state(row)
        gap = self._gap_behind(row)
        needed = (other.speed**2 - max(ego.speed, 0.0) ** 2) / (2 * _FOLLOWER_BRAKING)
        return gap is not None and needed < gap and ego.acceleration > -_FOLLOWER_BRAKING

    def _gap_behind(self, row: int) -> float | None:
        """The gap [m] to a vehicle that has the ego in its way and heads as it does; else None."""
        ego, other = self.scene._ego_state, self.scene._state(row)
        turn = math.remainder(other.heading - ego.heading, math.tau)
        chord = ego.heading + turn / 2  # the direction from one to the other, on a steady bend
        dx, dy = ego.x - other.x, ego.y - other.y
        gap = dx * math.cos(chord) + dy * math.sin(chord) - (ego.length + other.length) / 2
        beside = dy * math.cos(chord) - dx * math.sin(chord)
        in_the_way = abs(beside) < (ego.width + other.width) / 2 + _FOLLOWER_MARGIN
        follows = in_the_way and gap > 0 and abs(turn) < math.pi / 4
        return gap if follows and self.scene.types[row] != "pedestrian" else None


def _timed(trajectories: Floats) -> tuple[Floats, Floats]:
    """The times and the poses, as the engine takes them."""
    poses = trajectories[:, :, [X, Y, COS]]
    poses[..., 2] = np.arctan2(trajectories[..., SIN], trajectories[..., COS])
    return np.arange(trajectories.shape[1], dtype=float) * STEP, poses


def _harms(scene: Scene, impacts: Impacts) -> Floats:
    harms: Floats = (impacts.probabilities * harm_of(scene.types, impacts.squared_speeds)).sum(1)
    return harms


def harm_of(kinds: Sequence[str], squared_speeds: Floats) -> Floats:
    """Of impacts on objects of these `kinds`, at relative speeds with these squares [m²/s²]."""
    weights = np.array([_UNPROTECTED_HARM if kind in UNPROTECTED else 1.0 for kind in kinds])
    harms: Floats = weights * (1 + squared_speeds / _DOUBLING_SPEED**2)
    return harms
