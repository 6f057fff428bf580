"""What the supervisor keeps from frame to frame, to make up for a tracker's faults."""

import math

import numpy as np

from closecall.world.scene import Objects, Scene, scene_of

_SMOOTHING = 0.25  # s, of the others' accelerations and yaw rates, which trackers get least right
_COASTING = 0.5  # s for which an object that is no longer seen is taken to go on
_ROAD_MEMORY = 1.5  # s over which the ego's steering tells the road's bend
_CORNERING = 4.0  # m/s² at most in such a bend


class Memory:
    """`bend` [1/m] is the road's curvature as the ego has lately driven it."""

    def __init__(self) -> None:
        self._before: Scene | None = None
        self._seen: dict[str, float] = {}  # when each object last was
        self.bend = 0.0

    def completed(self, scene: Scene) -> Scene:
        """`scene` with smoothed rates, and with the objects that it has just lost."""
        before, ego = self._before, scene.index(scene.ego)
        elapsed, speed = (
            scene.time - before.time if before else math.inf,
            max(scene.speed.item(ego), 2.0),
        )
        bend = min(
            max(scene.yaw_rate.item(ego) / speed, -_CORNERING / speed**2), _CORNERING / speed**2
        )
        self.bend = bend + (self.bend - bend) * math.exp(-elapsed / _ROAD_MEMORY)
        self._seen = {
            name: time for name, time in self._seen.items() if scene.time - time < _COASTING
        }
        self._seen |= dict.fromkeys(scene.ids, scene.time)
        self._before = self._merged(scene, before, elapsed) if before else scene
        return self._before

    def _merged(self, scene: Scene, before: Scene, elapsed: float) -> Scene:
        known = {name: row for row, name in enumerate(before.ids) if name != before.ego}
        rows, states = np.array([known.pop(name, -1) for name in scene.ids]), scene._states.copy()
        states[6:8] += (
            (rows >= 0)
            * math.exp(-elapsed / _SMOOTHING)
            * (before._states[6:8, rows] - states[6:8])
        )

        ids, types = list(scene.ids), list(scene.types)
        for name, row in known.items():
            state = before._states[:, row].copy()
            state[:2] += elapsed * state[3] * np.array([math.cos(state[2]), math.sin(state[2])])
            renamed = (np.hypot(*(states[:2] - state[:2, None])) < state[5] / 2).any()
            if name in self._seen and not renamed:
                ids, types, states = (
                    [*ids, name],
                    [*types, before.types[row]],
                    np.column_stack([states, state]),
                )
        return scene_of(
            scene.ego, Objects(tuple(ids), types, states, scene.outlines), scene.road, scene.time
        )
