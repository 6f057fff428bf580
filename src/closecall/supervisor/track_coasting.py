"""Makes up for a tracker's faults: it smooths noisy rates, and coasts tracks that drop out."""

import math

import numpy as np

from closecall.world.scene import Objects, ObjectState, Scene, scene_of

_RATE_SMOOTHING = 0.25  # s, of the others' accelerations and yaw rates, the noisiest quantities
_CURVATURE_SMOOTHING = 1.5  # s over which the ego's steering tells the road's curvature
_MOST_CORNERING = 4.0  # m/s²; more than this is a swerve, and no curve of the road
_SLOWEST = 2.0  # m/s, below which a yaw rate tells little of the curvature


class TrackCoaster:
    """An object that is no longer seen keeps its velocity for `coasting_time` [s]."""

    def __init__(self, coasting_time: float) -> None:
        self.road_curvature = 0.0  # 1/m, as the ego has lately driven it
        self._coasting_time = coasting_time
        self._previous: Scene | None = None
        self._last_seen: dict[str, float] = {}

    def update(self, scene: Scene) -> Scene:
        """`scene` with smoothed rates, and with the objects that it has just lost."""
        previous = self._previous
        elapsed = scene.time - previous.time if previous else math.inf
        self._update_road_curvature(scene._ego_state, elapsed)
        self._last_seen = {
            name: time
            for name, time in self._last_seen.items()
            if scene.time - time < self._coasting_time
        }
        self._last_seen |= dict.fromkeys(scene.ids, scene.time)
        if previous:
            scene = _smoothed(scene, previous, elapsed)
            scene = self._with_lost_objects(scene, previous, elapsed)
        self._previous = scene
        return scene

    def _update_road_curvature(self, ego: ObjectState, elapsed: float) -> None:
        speed = max(ego.speed, _SLOWEST)
        tightest = _MOST_CORNERING / speed**2
        curvature = min(max(ego.yaw_rate / speed, -tightest), tightest)
        kept = math.exp(-elapsed / _CURVATURE_SMOOTHING)
        self.road_curvature = curvature + (self.road_curvature - curvature) * kept

    def _with_lost_objects(self, scene: Scene, previous: Scene, elapsed: float) -> Scene:
        lost = self._last_seen.keys() - {*scene.ids, previous.ego}
        for row, name in enumerate(previous.ids):
            if name not in lost:
                continue
            state = _coasted(previous._state(row), elapsed)
            distances = np.hypot(scene.x - state.x, scene.y - state.y)
            has_new_id = (distances < state.width / 2).any()
            if not has_new_id:
                scene = _with_object(scene, name, previous.types[row], state)
        return scene


def _smoothed(scene: Scene, previous: Scene, elapsed: float) -> Scene:
    """`scene` with a first-order low-pass filter on the others' accelerations and yaw rates."""
    known = {name: row for row, name in enumerate(previous.ids) if name != previous.ego}
    rows = np.array([known.get(name, -1) for name in scene.ids])
    kept = np.where(rows >= 0, math.exp(-elapsed / _RATE_SMOOTHING), 0.0)
    return scene._with(
        acceleration=scene.acceleration + kept * (previous.acceleration[rows] - scene.acceleration),
        yaw_rate=scene.yaw_rate + kept * (previous.yaw_rate[rows] - scene.yaw_rate),
    )


def _coasted(state: ObjectState, elapsed: float) -> ObjectState:
    distance = elapsed * state.speed
    x = state.x + distance * math.cos(state.heading)
    y = state.y + distance * math.sin(state.heading)
    return state._replace(x=x, y=y)


def _with_object(scene: Scene, name: str, kind: str, state: ObjectState) -> Scene:
    states = np.column_stack([scene._states, state])
    objects = Objects((*scene.ids, name), (*scene.types, kind), states, scene.outlines)
    return scene_of(scene.ego, objects, scene.road, scene.time)
