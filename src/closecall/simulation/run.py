"""The closed loop, and what it leaves."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from closecall.dynamics.lateral_control import check_delay
from closecall.errors import InputError, InputWarning
from closecall.plan.problems.solution import Solution
from closecall.simulation.contact import first_contact
from closecall.simulation.sensors import sensed
from closecall.simulation.vehicle import SimulatedVehicle
from closecall.supervisor.decision import MANUAL, WARNING, Decision
from closecall.world.recording import Recording
from closecall.world.scene import QUANTITIES, ObjectState, Scene

_COLUMNS = {
    "time": pl.Float64,
    "state": pl.String,
    "reason": pl.String,
    "threat": pl.String,
    "authority": pl.Float64,
    "acceleration": pl.Float64,
    "curvature": pl.Float64,
    "request": pl.String,
    "warning_level": pl.Int64,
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
    deviation: float | None = None  # m at most from the recording, while the driver repeated it
    solution: Solution | None = None  # of a planning problem
    decisions: pl.DataFrame = field(repr=False)  # `time`, and the fields of each `Decision`
    recording: Recording = field(repr=False)  # the truth, without noise; the ego is "ego"

    @property
    def collision(self) -> bool:
        """Whether the ego hit anything."""
        return self.hit is not None


@dataclass(frozen=True)
class Conditions:
    """The imperfections of the simulated vehicle."""

    delay: float  # s, of the actuators
    noise: float  # a factor on the sensors' errors
    seed: int

    def __post_init__(self) -> None:
        check_delay(self.delay)
        valid_seed = isinstance(self.seed, int | np.integer) and self.seed >= 0
        if not (0 <= self.noise <= 20 and valid_seed):
            raise InputError(
                "the noise must be from 0 to 20, and the seed a whole number from 0 on"
            )


class Command(NamedTuple):
    """What is asked of the vehicle in one frame, and the decision behind it."""

    decision: Decision
    acceleration: float  # m/s²
    curvature: float  # 1/m


def closed_loop(
    times: Iterable[float],
    world: Callable[[float, ObjectState | None], Scene],
    control: Callable[[Scene, Scene], Command | None],
    conditions: Conditions,
    source: str,
) -> Run:
    """Run until `times` end, the ego collides, or `control` returns None.

    `world` gives the scene at a time, for the ego's state; at the start that is None. `control`
    takes the true and the sensed scene.
    """
    first, *later = times
    scenes = [world(first, None)]
    vehicle = SimulatedVehicle(scenes[0], conditions.delay)
    random = np.random.default_rng(conditions.seed)
    decisions = []
    contact = None
    for time in later:
        truth = scenes[-1]
        command = control(truth, sensed(truth, conditions.noise, random))
        if command is None:
            break
        decisions.append(command.decision)
        states = vehicle.drive(command.acceleration, command.curvature, time - truth.time)
        scenes.append(world(time, vehicle.state))
        if contact := first_contact(scenes[-1], states, time - truth.time):
            break
    # The last frame has no decision of its own.
    decisions += decisions[-1:] or [Decision(state=MANUAL, reason="there is only one frame")]
    return Run(
        hit=contact.other if contact else None,
        impact_speed=contact.impact_speed if contact else None,
        warnings=entries([each.state == WARNING for each in decisions]),
        takeovers=entries([each._evading for each in decisions]),
        decisions=decision_table(scenes, decisions),
        recording=recorded(scenes, source),
    )


def add_notice(run: Run, notice: str) -> None:
    """Keep a `notice` with the run, and warn whoever asked for that."""
    run.recording.notices += (notice,)
    warnings.warn(f"{run.recording.source}: {notice}", InputWarning, stacklevel=3)


def entries(flags: Iterable[bool]) -> int:
    """How often `flags` turn true."""
    return int(np.count_nonzero(np.diff([0, *map(int, flags)]) > 0))


def decision_table(scenes: list[Scene], decisions: list[Decision]) -> pl.DataFrame:
    """A row for each frame."""
    rows = [
        {"time": scene.time, **vars(each)} for scene, each in zip(scenes, decisions, strict=True)
    ]
    return pl.DataFrame(rows, _COLUMNS)


def recorded(scenes: list[Scene], source: str) -> Recording:
    """The frames of a run."""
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
