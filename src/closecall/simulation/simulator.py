"""`simulate`: a scenario or a recording, with a simulated car and driver in the ego's place."""

import warnings
from dataclasses import replace
from difflib import get_close_matches

import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError, InputWarning, listing
from closecall.scenarios.builder import record
from closecall.scenarios.catalogue import SIMULATIONS
from closecall.simulation.human_driver import DRIVERS, Human
from closecall.simulation.run import Run, Supervising, check_conditions, closed_loop
from closecall.supervisor.decision import MANUAL, Decision
from closecall.supervisor.supervisor import Supervisor
from closecall.world.recording import Recording
from closecall.world.scene import Objects, Scene, scene_of

_DURATION = 12.0  # s of a scenario with a collision
_FAITHFUL = 1.0  # m
_REVERSING = -0.5  # m/s
_UNWATCHED = Decision(state=MANUAL, reason="there is no supervisor")


def simulate(
    scenario: str | Recording,
    ego: str | None = None,
    *,
    supervisor: Supervising | bool = True,
    driver: str | None = None,
    delay: float = 0.15,
    noise: float = 1.0,
    seed: int = 0,
) -> Run:
    """Drive a built-in `scenario` by its name, or a recording. The others do as recorded.

    The `driver` is "attentive" or, by default, "inattentive". The actuators take `delay` [s], and
    `noise` scales the sensors' errors. Give a fresh `supervisor` to change its settings.
    """
    check_conditions(delay, noise, seed)
    if not isinstance(scenario, str | Recording):
        raise InputError("give a scenario's name, or a recording from closecall.load")
    if not (isinstance(supervisor, bool) or hasattr(supervisor, "step")):
        raise InputError("the supervisor is True, False, or a Supervisor")
    recording, usual = _staged(scenario) if isinstance(scenario, str) else (scenario, DRIVERS[1])
    if driver not in (None, *DRIVERS):
        raise InputError(f"no driver {driver!r}; choose from {listing(DRIVERS)}")
    name = recording._default_ego() if ego is None else str(ego)
    times, track = recording.times(name), recording.tracks.filter(pl.col("id") == name)
    if track.height < 2 or track["type"][0] in ("pedestrian", "static"):
        raise InputError(f"{recording.source}: {name!r} is no vehicle with two frames or more")
    if (track["speed"] < _REVERSING).any():
        raise InputError(f"{recording.source}: {name!r} reverses, which the simulated car cannot")
    human = Human(track, delay, attentive=(driver or usual) == DRIVERS[0])
    watcher = Supervisor() if supervisor is True else supervisor

    def world(time: float, state: Floats | None) -> Scene:
        return _with_ego(recording.scene(time, name), state)

    def control(truth: Scene, sensed: Scene) -> tuple[Decision, float, float]:
        decision = watcher.step(sensed, ready=human.is_ready(truth.time)) if watcher else _UNWATCHED
        return decision, *decision.blend(*human.drive(truth, decision))

    run = closed_loop(
        times.tolist(), world, control, source=recording.source, delay=delay, noise=noise, seed=seed
    )
    if human.deviation > _FAITHFUL:
        notice = f"the simulated car strays {human.deviation:.1f} m from the recorded drive"
        run.recording.notices += (notice,)
        warnings.warn(f"{recording.source}: {notice}", InputWarning, stacklevel=2)
    return replace(run, deviation=human.deviation)


def _staged(name: str) -> tuple[Recording, str]:
    """The whole script, which goes on past any collision; and its driver."""
    if (name := name.removeprefix("scenario:")) not in SIMULATIONS:
        near = "".join(f" Is it {match}?" for match in get_close_matches(name, SIMULATIONS, 1))
        near += " Read a file with closecall.load." * ("." in name)
        raise InputError(f"{name}: no such scenario; `closecall simulate --list` lists them.{near}")
    script, driver = SIMULATIONS[name]
    duration = _DURATION if script.collides else script.duration
    return record(name, script.road, script.actors, duration), driver


def _with_ego(scene: Scene, state: Floats | None) -> Scene:
    """`scene` with its ego in this `state`, and named "ego"."""
    states, names = scene._states.copy(), {"ego": "recorded ego", scene.ego: "ego"}
    if state is not None:
        states[:, scene.index(scene.ego)] = state
    ids = tuple(names.get(name, name) for name in scene.ids)
    outlines = {names.get(name, name): shape for name, shape in scene.outlines.items()}
    return scene_of("ego", Objects(ids, scene.types, states, outlines), scene.road, scene.time)
