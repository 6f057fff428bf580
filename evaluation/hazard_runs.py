"""Closed-loop runs of the random hazards, and the simple supervisors that they are compared with.

Data: how lead vehicles braked, from Wu et al., "Modeling Lead-Vehicle Kinematics for Rear-End Crash
Scenario Generation" (2024).
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import polars as pl
import shapely

from closecall import Decision, measures, simulate
from closecall.geometry.outline import box_corners, placed
from closecall.plan import FreeSpace
from closecall.scenarios.hazards import HAZARDS, behind_a_lead, first_collision, hazard, played
from closecall.supervisor.candidates import Action, Candidates, VehicleLimits
from closecall.tracking.online import OnlineFilter
from evaluation.data_files import DATA

QUADRIS = "lead brakes as in QUADRIS"
FAMILIES = (*HAZARDS, QUADRIS)
REACTION = 0.3  # s after the onset, at which the scripted manoeuvres begin
LIMITS = VehicleLimits(grip=7.0, acceleration=2.0, delay=0.2)  # the supervisor's defaults

_MANUAL = Decision(state="manual", reason="")


class TimeToCollisionBrake:
    """An AEB baseline. It brakes fully once `measure` to anything ahead is below `threshold` twice.

    It goes on for 0.6 s, and whenever that is below twice the threshold, until the driver is ready.
    It has the supervisor's filter.
    """

    def __init__(self, threshold, measure=measures.ttc):
        self._threshold, self._measure, self._frames = threshold, measure, 0
        self._filter = OnlineFilter(coasting_time=0.5)

    def step(self, scene, *, ready=True):
        ego = scene._ego_state
        time = least_time(self._filter.update(scene).scene, self._measure)
        if not self.brakes(time, ready):
            return _MANUAL
        return Decision(
            state="automation",
            reason="",
            threat="",
            authority=1.0,
            acceleration=-10.0 if self._frames < 8 or time < 2 * self._threshold else 0.0,
            curvature=ego.yaw_rate / max(ego.speed, 2.0),
            request="control",
        )

    def brakes(self, time, ready=True):
        """Whether it has control, after a frame with this `least_time`."""
        if self._frames >= 2 and not (ready and time > 2 * self._threshold):
            self._frames += 1
        else:
            self._frames = self._frames + 1 if time < self._threshold else 0
        return self._frames >= 2


def least_time(scene, measure):
    """The least `measure` from the ego to anything ahead of it."""
    names = "x", "y", "heading", "speed", "length", "width", "acceleration"
    states, ego = measures.States(**{n: getattr(scene, n) for n in names}), scene._ego_state
    ahead = (scene.x - ego.x) * math.cos(ego.heading) + (scene.y - ego.y) * math.sin(ego.heading)
    return measure(states[scene.index(scene.ego)], states)[ahead > 0].min(initial=np.inf)


class Scripted:
    """From `start` [s] on, drives one of the supervisor's candidates. The first just brakes."""

    def __init__(self, start, number, limits=LIMITS):
        self._start, self._number, self._limits = start, number, limits
        self._candidate = None
        self.is_last = False

    def step(self, scene, *, ready):
        if scene.time < self._start - 1e-6:
            return _MANUAL
        if not self._candidate:
            listed = Candidates(scene, self._limits, 0.0).evasive()
            listed = [each for each in listed if each.action is not Action.BRAKE_IN_STAGES]
            self._candidate, self.is_last = listed[self._number], self._number + 1 == len(listed)
        acceleration, curvature = self._candidate.command(scene)
        return Decision(
            state="automation",
            reason="",
            authority=1.0,
            acceleration=acceleration,
            curvature=curvature,
        )


class Reference(NamedTuple):
    """What happens in one hazard without the supervisor."""

    hit: str | None  # with no supervisor at all
    impact_speed: float | None
    braking_avoids: bool  # full braking in lane, with all the grip that the car has
    avoidable: bool  # by any of the supervisor's candidates


@functools.cache
def drawn(family, seed):
    """One hazard of `FAMILIES`, or one harmless scene."""
    if family != QUADRIS:
        return hazard(family, seed)
    events, rng = pl.read_csv(next((DATA / "quadris").glob("*.csv"))), np.random.default_rng(seed)
    while True:
        event = events.row(
            rng.choice(len(events), p=events["weight"] / events["weight"].sum()), named=True
        )
        durations = [event["tau_2"], event["tau_1"], event["tau_s"]]
        changes = np.multiply(durations, [event["a_2"], event["a_1"], 0.0])
        times = np.cumsum([0.0, 1e-3 + max(5 - sum(durations), 0.0), *np.add(durations, 1e-3)])
        speeds = (event["v_c"] - changes.sum() + np.cumsum([0.0, 0.0, *changes])).clip(min=0.0)
        script = behind_a_lead(rng, tuple(zip(times.tolist(), speeds.tolist(), strict=True)))
        if first_collision(script) < math.inf:
            return played(f"{family} {seed}", script)


def run_of(family, seed, supervisor):
    """With the usual noise and delay, and an inattentive driver."""
    return simulate(drawn(family, seed).recording, "ego", supervisor=supervisor, seed=seed)


def reference(family, seed):
    """The scripted manoeuvres begin `REACTION` after the hazard's onset."""
    start = drawn(family, seed).onset + REACTION
    alone = run_of(family, seed, False)
    braked = run_of(family, seed, Scripted(start, 0, LIMITS._replace(grip=10.0)))
    for number in itertools.count():
        scripted = Scripted(start, number)
        avoided = not run_of(family, seed, scripted).collision
        if avoided or scripted.is_last or not scripted._candidate:
            break
    return Reference(alone.hit, alone.impact_speed, not braked.collision, avoided)


def off_road(run):
    """How far [m] a corner of the ego came off the lanes."""
    rows = run.recording.tracks.filter(id="ego")["length", "width", "x", "y", "heading"].rows()
    corners = np.vstack([placed(box_corners(*row[:2]), *row[2:]) for row in rows])
    return shapely.distance(FreeSpace.of(run.recording.road).area, shapely.points(corners)).max()
