"""`Predictor`: a filter for each object, and the forecasts that follow from them."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from closecall.dynamics.chassis import chassis_of
from closecall.errors import InputError, listing
from closecall.geometry.overlap import Pose
from closecall.predict import process
from closecall.predict.behaviours import Belief, Option, options_of
from closecall.predict.forecast import Behaviour, Forecast
from closecall.predict.process import (
    MODELS,
    SPREADS,
    STEP,
    WALKING,
    BehaviourStart,
    SpeedControl,
    Spread,
)
from closecall.predict.prototypes import Prototypes
from closecall.world.gear import gear_of, travel_direction
from closecall.world.recording import Recording
from closecall.world.reference_path import paths_ahead
from closecall.world.road import Road
from closecall.world.scene import Scene

LONGEST = 20.0  # s of a forecast

_HISTORY = 3.0  # s that tell a belief
_LOOK_AHEAD, _NEAREST_FORK = 8.0, 40.0  # s and m within which forks are behaviours
_STILL = Spread(0.0, 1.0, 0.0, 1.0)
_NO_ROAD = Road()


class _Track(NamedTuple):
    pose: Pose  # pointing the way that it moves
    gear: float
    belief: Belief
    trail: deque[tuple[float, float, float]]  # time, x and y


class Predictor:
    """Call `update` with each scene in turn, and `forecast` when you need one.

    `model` is "frenet", "turn", "kinematic" or "dynamic". Without `transitions`, the filters are
    autonomous multiple models. With `prototypes`, vehicles that match some follow those instead of
    the lanes. `noise` scales every standard deviation.
    """

    def __init__(
        self,
        model: str = "kinematic",
        *,
        transitions: bool = True,
        prototypes: Prototypes | None = None,
        noise: float = 1.0,
    ) -> None:
        if model not in MODELS:
            raise InputError(f"no process model {model!r}; choose from {listing(MODELS)}")
        if not 0 <= noise < math.inf:
            raise InputError(f"the noise is {noise}, but must be 0 or more")
        self._model, self._transitions, self._prototypes = model, transitions, prototypes
        self._noise, self._speed_control = noise, SpeedControl()
        self._scene: Scene | None = None
        self._tracks: dict[str, _Track] = {}

    def update(self, scene: Scene) -> Self:
        """Take the next scene. Filters come and go with the objects."""
        elapsed = scene.time - self._scene.time if self._scene else math.inf
        if elapsed <= 0:
            raise InputError(
                f"the scene's time, {scene.time:g} s, must be later than the last one's"
            )
        known = self._tracks if self._scene and scene.road is self._scene.road else {}
        self._tracks = {
            name: self._followed(scene, row, known.get(name), elapsed)
            for row, name in enumerate(scene.ids)
        }
        self._scene = scene
        return self

    def replay(self, recording: Recording, time: float, ego: str) -> Self:
        """`update` with the ego's frames of the 3 s up to `time`."""
        now, times = recording.scene(time, ego), recording.times(ego)
        earlier = times[(times >= now.time - _HISTORY) & (times < now.time)]
        for instant in earlier[np.diff((earlier + 1e-6) // STEP, prepend=-np.inf) > 0]:
            self.update(recording.scene(instant, ego))
        return self.update(now)

    def _followed(self, scene: Scene, row: int, track: _Track | None, elapsed: float) -> _Track:
        state, kind = scene._state(row), scene.types[row]
        x, y, gear = state.x, state.y, gear_of(state.speed)
        course = travel_direction(state.heading, state.speed)
        speed = max(gear * state.speed, 0.0)
        pose = Pose(x, y, math.cos(course), math.sin(course))
        trail = track.trail if track else deque()
        trail.append((scene.time, x, y))
        while trail[0][0] < scene.time - _HISTORY:
            trail.popleft()

        on_lanes = kind not in ("pedestrian", "static") and self._model != "turn"
        if (
            on_lanes
            and self._prototypes
            and (found := self._prototypes._options(scene, row, trail))
        ):
            return _Track(pose, gear, Belief.first(found), trail)
        reach = max(speed * _LOOK_AHEAD, _NEAREST_FORK)
        paths = paths_ahead(scene.road if on_lanes else _NO_ROAD, x, y, course, reach, gear < 0)
        options = options_of(paths, pose, speed)
        if not paths[0].lanes:
            options = [options[0]._replace(name="stay" if kind == "static" else "carry on")]
        if track is None:
            return _Track(pose, gear, Belief.first(options), trail)
        belief = track.belief.updated(options, elapsed, transitions=self._transitions)
        return _Track(pose, gear, belief, trail)

    @property
    def lane_changes(self) -> dict[str, tuple[float, float]]:
        """By id, the probability of changing left and right; `closecall.assess` takes this."""
        return {
            name: (_of_side(track.belief, 1), _of_side(track.belief, -1))
            for name, track in self._tracks.items()
            if track.belief.options[0].path.lanes
        }

    def forecast(
        self, horizon: float = 5.0, ids: Iterable[str] | None = None
    ) -> dict[str, Forecast]:
        """Up to `horizon` [s] in steps of 0.1 s, for every object or for those with these `ids`."""
        if self._scene is None:
            raise InputError("call update with a scene first")
        if not STEP <= horizon <= LONGEST:
            raise InputError(
                f"the horizon is {horizon}, but must be from {STEP:g} to {LONGEST:g} s"
            )
        scene = self._scene
        times = np.arange(math.ceil(horizon / STEP - 1e-9) + 1.0) * STEP
        pulls = self._pull_terms() @ self._speed_control[2:]
        forecasts = {}
        for name in scene.ids if ids is None else map(str, ids):
            row = scene.index(name)
            options, probabilities = self._tracks[name].belief
            behaviours = tuple(
                self._behaviour(scene, row, pulls.item(row), option, probability, times)
                for option, probability in zip(options, probabilities.tolist(), strict=True)
            )
            forecasts[name] = Forecast(times=times, behaviours=behaviours)
        return forecasts

    def _pull_terms(self) -> np.ndarray:
        assert self._scene
        scene = self._scene
        course = travel_direction(scene.heading, scene.speed)
        speed = abs(scene.speed) * [kind != "static" for kind in scene.types]
        return process.pulls(scene.x, scene.y, course, speed, scene.length)

    def _behaviour(
        self,
        scene: Scene,
        row: int,
        pull: float,
        option: Option,
        probability: float,
        times: np.ndarray,
    ) -> Behaviour:
        track, kind = self._tracks[scene.ids[row]], scene.types[row]
        state = scene._state(row)
        model, spread = self._model, SPREADS[self._model]
        if kind in ("pedestrian", "static"):
            model = "frenet"
            spread = WALKING if kind == "pedestrian" else _STILL
        elif option.name == "carry on":  # with no lane to keep to, it may go anywhere
            spread = SPREADS["turn"]._replace(along=spread.along, along_power=spread.along_power)
        chassis = chassis_of(kind, state.length, state.width)
        speed = 0.0 if kind == "static" else max(track.gear * state.speed, 0.0)
        acceleration = min(max(track.gear * state.acceleration, -chassis.braking), chassis.drive)
        curvature = min(max(state.yaw_rate / max(speed, 1.0), -0.25), 0.25)
        start = BehaviourStart(
            track.pose, speed, acceleration, curvature, pull, float(option.target), option.side != 0
        )
        poses, path = np.empty((len(times), 3)), option.path
        process.roll_out(
            MODELS.index(model),
            start,
            self._speed_control,
            chassis,
            (path.points, path.stations),
            poses,
        )
        poses[:, 2] += state.heading
        covariances = process.covariances_along(poses, times, spread, self._noise)
        return Behaviour(
            name=option.name, probability=probability, poses=poses, covariances=covariances
        )


def _of_side(belief: Belief, side: int) -> float:
    return float(belief.probabilities @ [option.side == side for option in belief.options])
