"""The closed loop, and what it leaves."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.dynamics.lateral_control import check_delay
from closecall.errors import InputError
from closecall.geometry.outline import placed
from closecall.geometry.overlap import Extent, Pose, boxes_overlap
from closecall.simulation.vehicle import Car, sensed
from closecall.supervisor.decision import MANUAL, WARNING, Decision
from closecall.world.recording import Recording
from closecall.world.scene import QUANTITIES, Scene

_COLUMNS = {"time": pl.Float64, "state": pl.String, "reason": pl.String, "threat": pl.String}
_COLUMNS |= {
    "authority": pl.Float64,
    "acceleration": pl.Float64,
    "curvature": pl.Float64,
    "request": pl.String,
}


class Supervising(Protocol):
    """A `Supervisor`, or anything with its `step`."""

    def step(self, scene: Scene, *, ready: bool) -> Decision:
        """Decide on one frame."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One simulated drive. It ends at a collision."""

    hit: str | None  # the object that the ego collided with
    impact_speed: float | None  # m/s between the two
    warnings: int
    takeovers: int
    arrived: bool | None = None  # at the goal, if it had one
    deviation: float | None = (
        None  # m at most from the recorded drive, while the driver repeated it
    )
    decisions: pl.DataFrame = field(repr=False)  # `time`, and the fields of each `Decision`
    recording: Recording = field(repr=False)  # the truth, without noise; the ego is "ego"

    @property
    def collision(self) -> bool:
        """Whether the ego hit anything."""
        return self.hit is not None


def check_conditions(delay: float, noise: float, seed: int) -> None:
    """Refuse what `closed_loop` cannot use."""
    check_delay(delay)
    if not (0 <= noise <= 20 and isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError("the noise must be from 0 to 20, and the seed a whole number from 0 on")


def closed_loop(
    times: Iterable[float],
    world: Callable[[float, Floats | None], Scene],
    control: Callable[[Scene, Scene], tuple[Decision, float, float] | None],
    *,
    source: str,
    delay: float,
    noise: float,
    seed: int,
) -> Run:
    """Run until `times` end, or `control` returns None.

    `world` gives the scene at a time, for the ego's state. `control` takes the true and the sensed
    scene, and gives the decision with the acceleration and curvature to ask for.
    """
    first, *later = times
    scenes, decisions, hit, speed = [world(first, None)], [], None, None
    car, random = Car(scenes[0], delay), np.random.default_rng(seed)
    for time in later:
        if not (command := control(scenes[-1], sensed(scenes[-1], noise, random))):
            break
        decisions.append(command[0])
        states = car.drive(*command[1:], time - scenes[-1].time)
        scenes.append(world(time, car.state))
        hit, speed = _contact(scenes[-1], states, time - scenes[-2].time)
        if hit is not None:
            break
    decisions += decisions[-1:] or [Decision(state=MANUAL, reason="there is only one frame")]
    rows = [
        {"time": scene.time, **vars(each)} for scene, each in zip(scenes, decisions, strict=True)
    ]
    return Run(
        hit=hit,
        impact_speed=speed,
        warnings=entries([each.state == WARNING for each in decisions]),
        takeovers=entries([each._evading for each in decisions]),
        decisions=pl.DataFrame(rows, _COLUMNS),
        recording=_recorded(scenes, source),
    )


def entries(flags: Iterable[bool]) -> int:
    """How often `flags` turn true."""
    return int(np.count_nonzero(np.diff([0, *map(int, flags)]) > 0))


def _contact(scene: Scene, states: Floats, duration: float) -> tuple[str | None, float | None]:
    """Whom the ego touched first in its `states`, which lead up to `scene`; and at what speed."""
    import shapely

    ego, ago = scene.index(scene.ego), np.linspace(-duration, 0, len(states) + 1)[1:, None]
    x, y, heading, speed, length, width = scene._states[:6]
    others = Pose(
        x + ago * speed * np.cos(heading),
        y + ago * speed * np.sin(heading),
        np.cos(heading),
        np.sin(heading),
    )
    own = Pose(states[:, :1], states[:, 1:2], np.cos(states[:, 2:3]), np.sin(states[:, 2:3]))
    touching = np.array(
        boxes_overlap(
            own, Extent(length[ego] / 2, width[ego] / 2), others, Extent(length / 2, width / 2)
        )
    )
    touching[:, ego] = False
    for step, row in np.argwhere(touching).tolist():
        poses = (
            (ego, states[step, :3]),
            (row, (others.x[step, row], others.y[step, row], heading[row])),
        )
        a, b = (
            shapely.union_all([shapely.Polygon(placed(p, *pose)) for p in scene._corners(n)])
            for n, pose in poses
        )
        if a.intersects(b):
            closing = states[step, 3] * np.exp(1j * states[step, 2]) - speed[row] * np.exp(
                1j * heading[row]
            )
            return scene.ids[row], float(abs(closing))
    return None, None


def _recorded(scenes: list[Scene], source: str) -> Recording:
    columns = {
        "time": [scene.time for scene in scenes for _ in scene.ids],
        "id": [name for scene in scenes for name in scene.ids],
        "type": [kind for scene in scenes for kind in scene.types],
    }
    states = dict(zip(QUANTITIES, np.hstack([scene._states for scene in scenes]), strict=True))
    outlines = {name: shape for scene in scenes for name, shape in scene.outlines.items()}
    tracks = pl.DataFrame(columns | states).fill_nan(None)
    tracks = tracks.drop("height") if tracks["height"].is_null().all() else tracks
    return Recording(tracks, scenes[0].road, outlines=outlines, source=source, format="simulation")
