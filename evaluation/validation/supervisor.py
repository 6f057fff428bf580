"""The supervisor in the catalogue, in random scenes and on real traffic, and the pilot in towns.

usage: python -m evaluation.validation.supervisor [PART ...]
parts: catalogue harmless hazards traffic other_traffic plot towns
"""

import functools
import sys
import time
import warnings

import numpy as np
import polars as pl
import shapely
from matplotlib.figure import Figure

import closecall
from closecall import Supervisor, measures, simulate
from closecall.geometry.outline import box_corners, placed
from closecall.plan import FreeSpace, lane_route
from closecall.scenarios.catalogue import CATALOGUE
from closecall.scenarios.hazards import HARMLESS
from closecall.simulation.run import entries
from closecall.tracking.online import OnlineFilter
from evaluation.data_files import DATA
from evaluation.hazard_runs import (
    FAMILIES,
    QUADRIS,
    TimeToCollisionBrake,
    least_time,
    off_road,
    reference,
    run_of,
)
from evaluation.ordinary_traffic import files
from evaluation.validation.prediction import row

SEEDS, HARMLESS_SEEDS = range(400, 415), range(500, 600)  # it was tuned on lower ones
UNTUNED = (
    "cut-out",
    "cyclist swerves",
    "two threats",
    "cut-in and brake",
    "car pulls out",
    QUADRIS,
)
BASELINES = (measures.ttc, 1.0), (measures.ttc, 2.0), (measures.mttc, 1.5), (measures.mttc, 2.5)
WORSE = 0.5  # m/s of impact speed
MOVING = 5.0  # m that a car must cover to be an ego
PLOT = "supervisor.png"


@functools.cache
def references():
    return {(family, seed): reference(family, seed) for family in FAMILIES for seed in SEEDS}


@functools.cache
def hazards():
    """Returns the share of the avoidable collisions that it avoids."""
    row("family", "tuned on", "avoidable", "avoided", "hits where braking does not")
    totals, missed, worse, harmed, off = np.zeros(4, int), [], [], [], 0.0
    for family in FAMILIES:
        counts = np.zeros(4, int)
        for seed in SEEDS:
            run, known = run_of(family, seed, Supervisor()), references()[family, seed]
            chances = np.array([known.avoidable, known.braking_avoids])
            counts += [*chances, chances[0] and not run.collision, chances[1] and run.collision]
            off = max(off, off_road(run))
            if run.collision and chances.any():
                missed.append((family, seed))
            if run.collision and run.impact_speed > (known.impact_speed or 0.0) + WORSE:
                worse.append((family, seed))
            if run.hit in ("pedestrian", "bicycle") and run.hit != known.hit:
                harmed.append((family, seed))
        avoidable, braking, avoided, hits = counts
        row(family, family not in UNTUNED, avoidable, avoided, f"{hits} of {braking}")
        totals += counts
    avoidable, braking, avoided, hits = totals
    row("all", "", avoidable, avoided, f"{hits} of {braking}")
    print(f"not avoided: {missed}")
    print(f"impacts made worse: {worse}; unprotected people who were safe: {harmed}")
    print(f"at most {off:.2f} m off the road")
    return avoided / avoidable


def harmless():
    row("family", "runs", "with a warning", "with a takeover")
    for family in HARMLESS:
        runs = [run_of(family, seed, Supervisor()) for seed in HARMLESS_SEEDS]
        warned, taken = np.count_nonzero([(run.warnings, run.takeovers) for run in runs], axis=0)
        row(family, len(runs), warned, taken)


def catalogue():
    runs = {name: simulate(name, seed=SEEDS[0]) for name in CATALOGUE}
    hit = {name: round(run.impact_speed, 1) for name, run in runs.items() if run.collision}
    safe = [name for name, each in CATALOGUE.items() if not each.collides]
    print(f"collisions in {len(runs) - len(safe)} scenarios, with their impact speeds: {hit}")
    print(f"takeovers in {len(safe)} harmless ones: {[n for n in safe if runs[n].takeovers]}")


def replayed(recording, name):
    """One car's frames, on which decisions have no effect: seconds, events, and each step's ms."""
    supervisor, tracks = Supervisor(), OnlineFilter(coasting_time=0.5)
    brakes = [TimeToCollisionBrake(threshold, measure) for measure, threshold in BASELINES]
    flags, taken, times = [], [], recording.times(name)
    for instant in times:
        scene, start = recording.scene(instant, name), time.process_time()
        decision = supervisor.step(scene)
        taken.append(1e3 * (time.process_time() - start))
        filtered = tracks.update(scene).scene
        least = {measure: least_time(filtered, measure) for measure in dict(BASELINES)}
        braking = [each.brakes(least[m]) for each, (m, _) in zip(brakes, BASELINES, strict=True)]
        flags.append((decision.state == "warning", decision._evading, *braking))
    return times[-1] - times[0], [entries(each) for each in zip(*flags, strict=True)], taken


def moving_cars(recording):
    x, y = (pl.col(axis).max() - pl.col(axis).min() for axis in "xy")
    cars = recording.tracks.filter(type="car").group_by("id", maintain_order=True)
    return cars.agg(moves=x**2 + y**2 > MOVING**2).filter("moves")["id"]


def replay(sets):
    """Of each titled list of files. Returns the takeovers an hour, and then each baseline's."""
    simulate("cut-in")  # so that no step compiles
    names = [f"{measure.__name__} under {threshold} s" for measure, threshold in BASELINES]
    row("events", "hours", "warnings", "takeovers", *names, "median step [ms]", "99% [ms]")
    hours, counts = 0.0, 0
    for title, paths in sets.items():
        recordings = map(closecall.load, paths)
        results = [replayed(each, name) for each in recordings for name in moving_cars(each)]
        seconds, events, taken = zip(*results, strict=True)
        steps = np.percentile(np.concatenate(taken), [50, 99])
        row(title, sum(seconds) / 3600, *np.sum(events, axis=0), *steps)
        hours, counts = hours + sum(seconds) / 3600, counts + np.sum(events, axis=0)
    row("an hour", "", *counts / hours, "", "")
    return counts[1:] / hours


@functools.cache
def traffic():
    """The recordings that it was tuned on."""
    return replay({name: files(name) for name in ("KITTI", "NGSIM")})


def other_traffic():
    """Recordings that it was not tuned on."""
    ngsim = sorted((DATA / "commonroad").glob("USA_*_T-1.xml"))
    replay({"NGSIM, in CommonRoad's set": ngsim, "TAF-BW": files("TAF-BW")})


def plot():
    """Collisions avoided against false takeovers, beside the AEB baselines."""
    avoidable = [key for key, known in references().items() if known.avoidable]
    avoided = {"supervisor": hazards()}
    for measure, threshold in BASELINES:
        runs = (run_of(*key, TimeToCollisionBrake(threshold, measure)) for key in avoidable)
        share = np.mean([not run.collision for run in runs])
        avoided[f"AEB, {measure.__name__} under {threshold} s"] = share
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    row("", "avoided", "false takeovers an hour")
    for (name, share), false in zip(avoided.items(), traffic(), strict=True):
        row(name, share, false)
        axes.plot(false, 100 * share, "o", color="C0" if name == "supervisor" else "grey")
        axes.annotate(name, (false, 100 * share), (0, 6), textcoords="offset points", ha="center")
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="false takeovers an hour", ylabel="avoidable collisions avoided [%]")
    axes.set(xlim=(0, 3000), ylim=(0, 110))
    figure.savefig(PLOT, dpi=120)


def trip(road, seed, cars, lengths=(300, 600)):
    """A random one: the run, and the most [m²] of the ego that was off the lanes."""
    places = [
        lane.centre[len(lane.centre) // 2]
        for lane in road.lanes.values()
        if lane.drivable and lane.length > 40
    ]
    random = np.random.default_rng(seed)
    while (
        not lengths[0] < lane_route(road, *(ends := random.choice(places, 2))).length < lengths[1]
    ):
        pass
    run = closecall.simulate_trip(road, *ends, traffic=cars, seed=seed)
    poses = run.recording.tracks.filter(id="ego")["x", "y", "heading"].rows()
    boxes = shapely.polygons([placed(box_corners(4.5, 1.8), *pose) for pose in poses])
    return run, shapely.area(shapely.difference(boxes, FreeSpace.of(road).area)).max()


def towns():
    row(
        "map",
        "seed",
        "arrived",
        "hit",
        "takeovers",
        "seconds",
        "yields",
        "m² off the road",
        "not smoothed",
    )
    for name in ("Town01", "multi_intersections"):
        road = closecall.load(DATA / "opendrive" / f"{name}.xodr").road
        for seed in range(10):
            run, off = trip(road, seed, 20)
            reasons = run.decisions["reason"].str
            yields, rough = (
                entries(reasons.starts_with("yield")),
                reasons.contains("not smoothed").mean(),
            )
            row(
                name,
                seed,
                run.arrived,
                run.hit,
                run.takeovers,
                run.recording.duration,
                yields,
                off,
                rough,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (catalogue, harmless, hazards, traffic, other_traffic, plot, towns):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            print(f"\n{part.__name__}")
            part()
