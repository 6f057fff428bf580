"""`simulate`: a scenario or a recording, with a simulated car and driver in the ego's place."""

from dataclasses import replace
from difflib import get_close_matches
from inspect import signature

import polars as pl

from closecall.errors import InputError, listing
from closecall.scenarios.builder import record
from closecall.scenarios.catalogue import SIMULATIONS
from closecall.simulation.human_driver import ATTENTIVE, DRIVERS, INATTENTIVE, HumanDriver
from closecall.simulation.planned_run import planned_run
from closecall.simulation.run import Command, Conditions, Run, Supervising, add_notice, closed_loop
from closecall.supervisor.decision import MANUAL, Decision
from closecall.supervisor.supervisor import Supervisor
from closecall.world.gear import reverses
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.recording import Recording
from closecall.world.scene import Objects, ObjectState, Scene, scene_of

_DURATION = 12.0  # s of a scenario with a collision
_MOST_DEVIATION = 1.0  # m from the recorded drive, beyond which there is a notice
_STANDSTILL = 0.5  # m/s of noise in a recorded speed
_USUAL_CONDITIONS = Conditions(delay=0.15, noise=1.0, seed=0)
_UNSUPERVISED = Decision(state=MANUAL, reason="there is no supervisor")
_INPUTS = ("driver_acceleration", "driver_curvature")  # for a supervisor whose `step` names them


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
    An `ego` such as "planning:7" is a planning problem, whose solution is driven exactly.
    """
    conditions = Conditions(delay, noise, seed)
    if not isinstance(scenario, str | Recording):
        raise InputError("give a scenario's name, or a recording from closecall.load")
    if not (isinstance(supervisor, bool) or hasattr(supervisor, "step")):
        raise InputError("the supervisor is True, False, or a Supervisor")
    if isinstance(scenario, str):
        recording, usual_driver = _staged(scenario)
    else:
        recording, usual_driver = scenario, INATTENTIVE
    if driver not in (None, *DRIVERS):
        raise InputError(f"no driver {driver!r}; choose from {listing(DRIVERS)}")
    name = recording._default_ego() if ego is None else str(ego)
    if name in recording._problems:
        run = planned_run(recording, name)
        if driver or not isinstance(supervisor, bool) or conditions != _USUAL_CONDITIONS:
            notice = "a solution is driven exactly, with no driver, supervisor, delay or noise"
            add_notice(run, notice)
        return run
    times = recording.times(name)
    track = recording.tracks.filter(pl.col("id") == name)
    if track.height < 2 or track["type"][0] in NOT_VEHICLES:
        raise InputError(f"{recording.source}: {name!r} is no vehicle with two frames or more")
    if reverses(track["speed"].to_numpy(), _STANDSTILL).any():
        raise InputError(f"{recording.source}: {name!r} reverses, which the simulated car cannot")
    human = HumanDriver(track, delay, attentive=(driver or usual_driver) == ATTENTIVE)
    supervising = Supervisor() if supervisor is True else supervisor

    def world(time: float, state: ObjectState | None) -> Scene:
        return _with_ego(recording.scene(time, name), state)

    takes_inputs = supervising and set(_INPUTS) <= signature(supervising.step).parameters.keys()
    inputs: dict[str, float] = {}  # the driver's, of the frame before

    def control(truth: Scene, sensed: Scene) -> Command:
        decision = _UNSUPERVISED
        if supervising:
            decision = supervising.step(sensed, ready=human.is_ready(truth.time), **inputs)
        asked = human.drive(truth, decision)
        if takes_inputs:
            inputs.update(zip(_INPUTS, asked, strict=True))
        return Command(decision, *decision.blend(*asked))

    run = closed_loop(times.tolist(), world, control, conditions, recording.source)
    if human.deviation > _MOST_DEVIATION:
        add_notice(run, f"the simulated car strays {human.deviation:.1f} m from the recorded drive")
    return replace(run, deviation=human.deviation)


def _staged(name: str) -> tuple[Recording, str]:
    """The whole script, which goes on past any collision; and its driver."""
    name = name.removeprefix("scenario:")
    if name not in SIMULATIONS:
        hints = "".join(f" Is it {match}?" for match in get_close_matches(name, SIMULATIONS, 1))
        if "." in name:
            hints += " Read a file with closecall.load."
        raise InputError(
            f"{name}: no such scenario; `closecall simulate --list` lists them.{hints}"
        )
    script, driver = SIMULATIONS[name]
    duration = _DURATION if script.collides else script.duration
    return record(name, script.road, script.actors, duration), driver


def _with_ego(scene: Scene, state: ObjectState | None) -> Scene:
    """`scene` with its ego in this `state`, and named "ego"."""
    states = scene._states.copy()
    if state is not None:
        states[:, scene.index(scene.ego)] = state
    names = {"ego": "recorded ego", scene.ego: "ego"}
    ids = tuple(names.get(name, name) for name in scene.ids)
    outlines = {names.get(name, name): shape for name, shape in scene.outlines.items()}
    return scene_of("ego", Objects(ids, scene.types, states, outlines), scene.road, scene.time)
