"""`Predictor`: a filter for each object, and the forecasts that follow from them."""

import math
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.chassis import chassis_of
from closecall.errors import InputError, listing
from closecall.geometry.overlap import Pose
from closecall.predict import process
from closecall.predict.behaviours import UNGUIDED, Belief, options_of
from closecall.predict.forecast import Behaviour, Forecast
from closecall.predict.habits import HABITS
from closecall.predict.process import MODELS, STEP, BehaviourStart, SpeedControl
from closecall.predict.prototypes import Prototypes
from closecall.predict.situation import NEAREST_FORK, ObjectBelief, situation_of
from closecall.predict.track_noise import with_shared_noise
from closecall.predict.trail import HISTORY, Trail
from closecall.world.gear import gear_of, travel_direction
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.recording import Recording
from closecall.world.reference_path import paths_ahead
from closecall.world.road import Road
from closecall.world.scene import Scene

LONGEST = 20.0  # s of a forecast

_LOOK_AHEAD = 8.0  # s within which forks are behaviours
_FASTEST_REVERSE = 4.0  # m/s; a faster one drives forwards, and its tracker has flipped its heading
_NO_ROAD = Road()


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
        self._noise, self._habits = noise, HABITS
        self._scene: Scene | None = None
        self._tracks: dict[str, ObjectBelief] = {}

    def update(self, scene: Scene) -> Self:
        """Take the next scene. Filters come and go with the objects."""
        elapsed = scene.time - self._scene.time if self._scene else math.inf
        if elapsed <= 0:
            raise InputError(
                f"the scene's time, {scene.time:g} s, must be later than the last one's"
            )
        if self._prototypes:
            self._prototypes._check(scene.road)
        known = self._tracks if self._scene and scene.road is self._scene.road else {}
        tracks = [
            self._followed(scene, row, known.get(name), elapsed)
            for row, name in enumerate(scene.ids)
        ]
        movements = with_shared_noise([track.movement for track in tracks])
        self._tracks = {
            name: track._replace(movement=movement)
            for name, track, movement in zip(scene.ids, tracks, movements, strict=True)
        }
        self._scene = scene
        return self

    def replay(self, recording: Recording, time: float, ego: str) -> Self:
        """`update` with the ego's frames of the 3 s up to `time`."""
        now, times = recording.scene(time, ego), recording.times(ego)
        earlier = times[(times >= now.time - HISTORY) & (times < now.time)]
        for instant in earlier[np.diff((earlier + 1e-6) // STEP, prepend=-np.inf) > 0]:
            self.update(recording.scene(instant, ego))
        return self.update(now)

    def _followed(
        self, scene: Scene, row: int, track: ObjectBelief | None, elapsed: float
    ) -> ObjectBelief:
        state, kind = scene._state(row), scene.types[row]
        trail = track.trail if track else Trail()
        trail.add(scene.time, state)
        movement = trail.movement(state)
        x, y, gear = state.x, state.y, gear_of(movement.speed)
        course = travel_direction(state.heading, movement.speed)
        speed = max(gear * movement.speed, 0.0)
        pose = Pose(x, y, math.cos(course), math.sin(course))

        road = scene.road if self._takes_paths(kind) else _NO_ROAD
        reach = max(speed * _LOOK_AHEAD, NEAREST_FORK)
        reverse = gear < 0 and speed < _FASTEST_REVERSE
        paths = paths_ahead(road, x, y, course, reach, reverse)
        options = options_of(paths, pose, speed)
        if not paths[0].lanes:
            options = [options[0]._replace(name="stay" if kind == "static" else UNGUIDED)]
        if track is None:
            return ObjectBelief(pose, gear, Belief.first(options), trail, movement)
        belief = track.belief.updated(options, elapsed, transitions=self._transitions)
        return ObjectBelief(pose, gear, belief, trail, movement)

    def _takes_paths(self, kind: str) -> bool:
        return kind not in NOT_VEHICLES and self._model != "turn"

    def _matched(self, scene: Scene, row: int) -> ObjectBelief:
        """An object's track, on the prototypes that it matches, if any, in place of its lanes."""
        track = self._tracks[scene.ids[row]]
        if not (self._prototypes and self._takes_paths(scene.types[row])):
            return track
        options = self._prototypes._options(scene, row, track.trail)
        return track._replace(belief=Belief.first(options)) if options else track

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
        pulls = self._pull_terms() @ SpeedControl()[2:]
        forecasts = {}
        for name in scene.ids if ids is None else map(str, ids):
            row = scene.index(name)
            behaviours = tuple(self._behaviours(scene, row, pulls.item(row), times))
            forecasts[name] = Forecast(times=times, behaviours=behaviours)
        return forecasts

    def _pull_terms(self) -> np.ndarray:
        assert self._scene
        scene = self._scene
        signed = np.array([self._tracks[name].movement.speed for name in scene.ids])
        course = travel_direction(scene.heading, signed)
        speed = np.where([kind == "static" for kind in scene.types], 0.0, abs(signed))
        return process.pulls(scene.x, scene.y, course, speed, scene.length)

    def _behaviours(
        self, scene: Scene, row: int, pull: float, times: Floats
    ) -> Iterator[Behaviour]:
        track, kind, state = self._matched(scene, row), scene.types[row], scene._state(row)
        model = MODELS.index("frenet" if kind in NOT_VEHICLES else self._model)
        chassis = chassis_of(kind, state.length, state.width)
        habits = self._habits.get(kind, self._habits["vehicle"])
        now = situation_of(scene, row, track, self._model, habits)
        x, y, cos, sin = track.pose
        for option, probability, spread, push, surge, stop_at, backwards in now.intents:
            start = BehaviourStart(
                pose=Pose(x, y, -cos, -sin) if backwards else track.pose,
                speed=max(now.movement.speed + surge, 0.0),
                acceleration=min(max(now.movement.acceleration, -chassis.braking), chassis.drive),
                curvature=now.movement.curvature,
                pull=pull if now.follows and not backwards else 0.0,
                target=float(option.target),
                changing=option.side != 0,
                push=push,
                stop_at=stop_at,
            )
            poses, path = np.empty((len(times), 3)), (option.path.points, option.path.stations)
            process.roll_out(model, start, now.control, chassis, path, poses)
            poses[:, 2] += state.heading
            covariances = process.covariances_along(poses, times, spread, now.present, self._noise)
            yield Behaviour(
                name=option.name, probability=probability, poses=poses, covariances=covariances
            )


def _of_side(belief: Belief, side: int) -> float:
    return float(belief.probabilities @ [option.side == side for option in belief.options])
