"""The supervisor in the catalogue and on real traffic, and the pilot in towns.

usage: python -m evaluation.validation.supervisor [catalogue traffic towns]
"""

import sys
import time
import warnings

import numpy as np
import shapely

import closecall
from closecall import Decision, Supervisor, measures, simulate
from closecall.geometry.outline import box_corners, placed
from closecall.plan import FreeSpace, lane_route
from closecall.scenarios.catalogue import CATALOGUE
from closecall.simulation.run import entries
from evaluation.data_files import DATA
from evaluation.ngsim_futures import scenes_for
from evaluation.validation.prediction import row

SEEDS = range(20)
THRESHOLDS = 1.0, 1.5, 2.0, 2.5, 3.0  # s


class TimeToCollisionBrake:
    """An AEB baseline. It brakes fully once `measure` to anything ahead is below `threshold` twice.

    It goes on for 0.6 s, and whenever that is below twice the threshold, until the driver is ready.
    """

    def __init__(self, threshold, measure=measures.ttc):
        self._threshold, self._measure, self._frames = threshold, measure, 0

    def step(self, scene, *, ready=True):
        names = "x", "y", "heading", "speed", "length", "width", "acceleration"
        states, ego = (
            measures.States(**{name: getattr(scene, name) for name in names}),
            scene.index(scene.ego),
        )
        times = self._measure(states[ego], states)
        ahead = (
            (scene.x - scene.x[ego] + 1j * (scene.y - scene.y[ego]))
            / np.exp(1j * scene.heading[ego])
        ).real > 0
        times[~ahead], speed = np.inf, scene.speed[ego]
        if self._frames >= 2 and not (ready and times.min() > 2 * self._threshold):
            self._frames += 1
        else:
            self._frames = self._frames + 1 if times.min() < self._threshold else 0
        if self._frames < 2:
            return Decision(state="manual", reason="")
        return Decision(
            state="automation",
            reason="",
            threat="",
            authority=1.0,
            acceleration=-10.0 if self._frames < 8 or times.min() < 2 * self._threshold else 0.0,
            curvature=scene.yaw_rate[ego] / max(speed, 2.0),
            request="control",
        )


def outcomes(made, seeds, collides):
    names = [name for name, each in CATALOGUE.items() if each.collides == collides]
    runs = (
        (name, simulate(name, supervisor=made(), seed=seed)) for name in names for seed in seeds
    )
    return [(name, run.impact_speed, run.takeovers) for name, run in runs]


def summary(title, made, seeds):
    risky, harmless = outcomes(made, seeds, True), outcomes(made, seeds, False)
    speeds = [speed for _, speed, _ in risky if speed is not None]
    false = sum(takeovers > 0 for *_, takeovers in harmless)
    caused = sum(speed is not None for _, speed, _ in harmless)
    row(
        title,
        f"{len(speeds)} of {len(risky)}",
        np.mean(speeds or np.nan),
        f"{false} of {len(harmless)}",
        caused,
    )
    failed = sorted({name for name, speed, _ in risky if speed is not None})
    print(
        "   ",
        *failed if len(failed) < 16 else (),
        *sorted({n for n, _, count in harmless if count}),
        file=sys.stderr,
    )
    return false, len(speeds)


def catalogue():
    row("", "collisions", "mean impact [m/s]", "harmless runs with a takeover", "with a collision")
    summary("no supervisor", lambda: False, SEEDS[:1])  # the driver uses no sensor, so seeds agree
    summary("the supervisor", Supervisor, SEEDS)
    tried = {
        (t, m): summary(
            f"{m.__name__} under {t} s", lambda t=t, m=m: TimeToCollisionBrake(t, m), SEEDS[:2]
        )
        for m in (measures.ttc, measures.mttc)
        for t in THRESHOLDS
    }
    fewest_false, safest = min(tried, key=tried.get), min(tried, key=lambda each: tried[each][::-1])
    for t, m in {fewest_false, safest}:
        summary(f"{m.__name__} under {t} s", lambda t=t, m=m: TimeToCollisionBrake(t, m), SEEDS)


def traffic():
    """Every vehicle's recorded frames. Decisions have no effect, so the human's drive goes on."""
    counts, hours, taken = np.zeros(3), 0.0, []
    simulate("cut-in")
    for recording in scenes_for("report"):
        for name in recording.ids:
            supervisor, brake, flags = Supervisor(), TimeToCollisionBrake(2.0, measures.mttc), []
            for instant in recording.times(name):
                scene, start = recording.scene(instant, name), time.perf_counter()
                decision = supervisor.step(scene)
                taken.append(1e3 * (time.perf_counter() - start))
                flags.append(
                    (decision.state == "warning", decision._evading, brake.step(scene)._evading)
                )
            counts += [entries(each) for each in zip(*flags, strict=True)]
            hours += len(flags) / 36_000  # at 10 Hz
    row("hours", "warnings an hour", "takeovers an hour", "of the mttc brake at 2 s")
    row(hours, *counts / hours)
    median, high = np.percentile(taken, [50, 99])
    print(f"a step: median {median:.1f} ms, 99% {high:.1f} ms")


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
    for part in (catalogue, traffic, towns):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            print(f"\n{part.__name__}")
            part()
