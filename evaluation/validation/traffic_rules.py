"""The figures in docs/traffic-rules.md. Name parts to run only those: trips, errant."""

import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import shapely
import sumo

import closecall
from closecall.plan import lane_route
from closecall.risk.reach.errant import find_errant
from closecall.scenarios.builder import Actor, record
from closecall.simulation.sensors import sensed
from closecall.simulation.traffic import Traffic
from closecall.world.scene import QUANTITIES, ObjectState
from evaluation.rule_monitor import Monitor

TRIPS = {  # for each of SUMO's junction types
    "traffic_light": 20,
    "priority": 15,
    "priority_stop": 5,
    "right_before_left": 5,
    "allway_stop": 5,
}
FIRST_SEED = 1000  # the rules were developed on seeds below 100
CARS = 14
FAR_AWAY = ObjectState(-1e3, -1e3, 0, 0, 4.5, 1.8, 0, 0, np.nan)


def network(folder, kind, spacing=70):
    """Four junctions of one `kind`. Cars turn round at the ends of the outer arms."""
    path = Path(folder, f"{kind}.net.xml")
    layout = "--grid", "--grid.number=2", f"--grid.length={spacing}"
    layout += (f"--grid.attach-length={spacing}",)
    control = ("--tls.set=A0,A1,B0,B1", "--tls.cycle.time=30") if "light" in kind else ("-j", kind)
    options = "--no-turnarounds.except-deadend", "--xml-validation=never", "-S", "11.1"
    command = [Path(sumo.SUMO_HOME, "bin", "netgenerate"), *layout, *control, *options, "-o", path]
    subprocess.run(command, check=True, capture_output=True)
    return path


def trip(road, seed, cars=CARS):
    """From 25 m before a junction to 12 m after it, or after the next."""
    lines = [shapely.LineString(lane.centre) for lane in road.lanes.values() if lane.length > 40]
    starts, goals = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, at)) for at in (-25, 12)
    )
    random = np.random.default_rng(seed)
    while True:
        ends = random.choice(starts), random.choice(goals)
        route = lane_route(road, *ends)
        if (
            40 < route.length < random.choice([70, 70, 130])
            and np.ptp(np.unwrap(route.path[:, 2])) < 2
        ):  # no U-turn
            return closecall.simulate_trip(road, *ends, traffic=cars, seed=seed)


def roam(road, seed, duration, cars=CARS):
    """The track table of roaming cars alone."""
    traffic = Traffic(
        road, np.array([(105.0, 105.0), (70, 70), (140, 140)]), cars, 11, duration, seed
    )
    frames = []
    for time in np.arange(0, duration, 0.1).round(6):
        states = dict(zip(QUANTITIES, traffic.states(), strict=True))
        frames.append(pl.DataFrame({"id": list(traffic.cars), **states}).with_columns(time=time))
        traffic.advance(0.1, FAR_AWAY)
    return pl.concat(frames)


def trips(folder):
    seed = FIRST_SEED
    for kind, count in TRIPS.items():
        path = network(folder, kind)
        road, monitor, totals = closecall.load(path).road, Monitor(path), Counter()
        for seed in range(seed + 1, seed + 1 + count):  # noqa: B020
            run = trip(road, seed)
            breaches, seen = monitor.judge(run.recording.tracks)
            if breaches or not run.arrived or run.takeovers:
                print(
                    f"  seed {seed}: arrived {run.arrived}, {run.takeovers} takeovers, {breaches}"
                )
            totals.update(
                {
                    "trips": 1,
                    "arrived": run.arrived,
                    "takeovers": run.takeovers,
                    "seconds": round(run.recording.duration),
                    "transits": len(seen["transits"]),
                    "the ego's": seen["transits"].count("ego"),
                    "meetings": len(seen["meetings"]),
                    "with the ego": sum("ego" in pair for pair in seen["meetings"]),
                    "breaches": len(breaches),
                }
            )
        print(kind, dict(totals), flush=True)


def crossing(road, side, ego_speed, speed, braking=None):
    """The ego heads north on green. At 8 s a car on red would hit it, from the west or the east.

    With `braking` [m/s²] that car stops 1 m before its line. Returns the recording, and when
    the front of a car that does not brake reaches the ego's path.
    """
    middle, lane, line, meeting = 150.0, 1.6, 7.2, 8.0
    start = middle + lane - side * speed * meeting
    before_line = side * (middle - start) - line - 2.25
    brakes = (
        ((before_line - 1) / speed - speed / (2 * braking), braking) if braking else (np.inf, 1)
    )
    y = middle - side * lane
    actors = (
        Actor("ego", middle + lane, y - ego_speed * meeting, ego_speed, np.pi / 2),
        Actor("other", start, y, speed, 0 if side > 0 else np.pi, braking=brakes),
    )
    return record("crossing", road, actors, meeting + 1), meeting - (2.25 + 0.9) / speed


def flagged(recording, seed):
    """The times at which the other is errant, through the simulator's noisy sensors."""
    random = np.random.default_rng(seed)
    scenes = (sensed(recording.scene(t, "ego"), 1.0, random) for t in recording.times("ego"))
    return [scene.time for scene in scenes if find_errant(scene).errant]


def errant(folder):
    road = closecall.load(network(folder, "traffic_light", 150)).road
    cases = list(product((1, -1), (8, 14), (6, 10, 14)))
    for braking in (1.5, 2, 2.5, 3):
        drives = [crossing(road, *case, braking)[0] for case in cases]
        flags = sum(bool(flagged(drive, seed)) for seed, drive in enumerate(drives))
        runs = [closecall.simulate(drive, seed=seed) for seed, drive in enumerate(drives)]
        print(
            f"braking at {braking}: of {len(cases)}, errant in {flags}, a warning in",
            f"{sum(bool(run.warnings) for run in runs)}, a takeover in",
            sum(bool(run.takeovers) for run in runs),
        )
    leads = []
    for seed, case in enumerate(product((1, -1), (8, 14), range(3, 18))):
        drive, meeting = crossing(road, *case)
        times = np.array(flagged(drive, seed))
        unbroken = times[times <= meeting]
        unbroken = unbroken[np.flatnonzero(np.diff(unbroken, prepend=-1) > 0.15)[-1] :]
        leads.append(meeting - unbroken[0] if unbroken[-1] > meeting - 0.11 else 0.0)
    print(f"{len(leads)} runners, errant from {min(leads):.2f} to {max(leads):.2f} s before")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        for part in (trips, errant):
            if part.__name__ in sys.argv or not sys.argv[1:]:
                print(f"\n{part.__name__}")
                part(scratch)
