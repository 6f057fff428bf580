"""The engine's treatment of uncertain states against Monte Carlo runs, and on ordinary traffic.

usage: python -m evaluation.validation.uncertainty [monte-carlo] [ngsim]
"""

import sys
import time
import warnings
from dataclasses import replace
from itertools import count, islice

import numpy as np
import polars as pl
from scipy.stats import norm, qmc

from closecall import InputWarning, Scene, Settings, assess, assess_recording, load
from closecall.scenarios.builder import LANE, straight_road
from closecall.tracking.estimation import estimated
from evaluation.data_files import ngsim_scenes
from evaluation.workloads import traffic

MODELS = {"published": Settings.published(), "driver": Settings.driver()}
ROADS = (straight_road(3, right_of_ego=1), straight_road(1), None)
LARGEST = {"position_sd": 0.5, "speed_sd": 1.0, "heading_sd": 0.05}
TIMED = ((0.1, 0.2, 0.01), (0.3, 0.3, 0.02), (0.5, 0.5, 0.05))


def random_scene(seed):
    """The ego and up to four others, on three lanes, on one or with no map. All are uncertain."""
    rng = np.random.default_rng(seed)
    speed = rng.uniform(5, 25)
    objects = [("car", 0, rng.normal(0, 0.2), 0, speed)]
    for _ in range(rng.integers(1, 5)):
        ahead, side = 5 + speed * rng.uniform(0.3, 1.8), rng.choice([-1, 1])
        slower, crossing = speed * rng.uniform(0, 0.8), rng.uniform(3, 12)
        choices = (
            ("car", ahead, rng.normal(0, 0.5), 0, slower),
            ("car", rng.uniform(-5, 10), side * rng.uniform(2.3, LANE), -side * 0.05, speed),
            ("static", ahead, side * rng.uniform(1.2, 2.6), rng.normal(0, 0.05), 0),
            ("pedestrian", ahead, side * rng.uniform(1, 4), -side * np.pi / 2, 1.4),
            ("car", ahead, side * crossing * rng.uniform(1, 2), -side * np.pi / 2, crossing),
            ("car", 2 * ahead, rng.uniform(1.5, LANE), np.pi, slower),
        )
        objects.append(choices[rng.integers(len(choices))])
    columns = dict(
        zip(("types", "x", "y", "heading", "speed"), zip(*objects, strict=True), strict=True)
    )
    columns |= {name: rng.uniform(0, most, len(objects)) for name, most in LARGEST.items()}
    return Scene(ego="0", ids=list(map(str, range(len(objects)))), road=ROADS[seed % 3], **columns)


def exact(scene):
    return replace(scene, position_sd=0, speed_sd=0, heading_sd=0)


def critical_scenes(settings, first_seed=0):
    """Those whose criticality, with exact states, is from 0.1 to 0.9."""
    scenes = map(random_scene, count(first_seed))
    return (s for s in scenes if 0.1 < assess(exact(s), settings, threads=1).criticality < 0.9)


def monte_carlo(scene, settings=None, samples=256):
    """The mean criticality over exact scenes, drawn by a Sobol sequence."""
    draws = norm.ppf(qmc.Sobol(4 * len(scene.ids), seed=0).random(samples))
    centre = exact(scene)
    scenes = (
        centre._with(
            x=scene.x + x * scene.position_sd,
            y=scene.y + y * scene.position_sd,
            speed=scene.speed + speed * scene.speed_sd,
            heading=scene.heading + heading * scene.heading_sd,
        )
        for x, y, speed, heading in draws.reshape(samples, 4, -1)
    )
    return np.mean([assess(each, settings, threads=1).criticality for each in scenes])


def errors(scene, settings):
    """Of the engine, and of taking the states as exact."""
    truth = monte_carlo(scene, settings)
    return [assess(each, settings).criticality - truth for each in (scene, exact(scene))]


def cost(settings, position_sd, speed_sd, heading_sd):
    """The CPU time of a frame with ten other cars, over that with exact states."""
    plain = traffic(10).scene(0, "0")
    blurred = replace(plain, position_sd=position_sd, speed_sd=speed_sd, heading_sd=heading_sd)
    times = [[cpu_time(scene, settings) for scene in (blurred, plain)] for _ in range(50)]
    return np.divide(*np.median(times, axis=0))


def cpu_time(scene, settings):
    start = time.thread_time()
    assess(scene, settings, threads=1)
    return time.thread_time() - start


def against_monte_carlo(scenes=60, first_seed=1000):
    """The method was developed on the seeds below 1,000."""
    for model, settings in MODELS.items():
        chosen = islice(critical_scenes(settings, first_seed), scenes)
        found = abs(np.array([errors(scene, settings) for scene in chosen]))
        for name, column in zip(("with uncertainty", "ignoring it"), found.T, strict=True):
            print(f"{model}, {name}: mean error {column.mean():.3f}, worst {column.max():.3f}")
        for deviations in TIMED:
            print(f"{model}, {deviations}: {cost(settings, *deviations):.1f} times as long")


def ngsim_verdicts():
    """The published model on every filtered frame, with every vehicle as the ego."""
    for path in ngsim_scenes():
        recording = estimated(load(path), "filtered")
        for ego in recording.ids:
            table = assess_recording(recording, ego, tracks="raw", threads=1)
            yield table.with_columns(scene=pl.lit(path.name.removesuffix("_T-1.xml.gz")))


def ngsim(frames=None):
    frames = pl.concat(ngsim_verdicts()) if frames is None else frames
    apart = frames.filter(~pl.col("contact").any().over("scene", "ego"))
    for egos, part in (("all", frames), ("never in contact", apart)):
        high = part["criticality"] >= 0.5
        print(
            f"{egos}: {part.height:,} frames, median {part['criticality'].median():.3f}, "
            f"{high.mean():.2%} at 0.5 or more ({(high & part['contact']).mean():.2%} in contact), "
            f"{part['unavoidable'].sum()} unavoidable"
        )
    print(*apart.filter("unavoidable").select("scene", "ego", "threat", "time").rows(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    parts = {"monte-carlo": against_monte_carlo, "ngsim": ngsim}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
