"""The engine's treatment of uncertain states against Monte Carlo runs over exact scenes.

usage: python -m evaluation.validation.uncertainty [SCENES [FIRST_SEED]]
"""

import sys
from dataclasses import replace
from itertools import count, islice

import numpy as np
from scipy.stats import norm, qmc

from closecall import Scene, Settings, assess
from closecall.scenarios.builder import LANE, straight_road
from evaluation.workloads import milliseconds, traffic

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
    """The time of a frame with ten other cars, over that with exact states."""
    plain = traffic(10).scene(0, "0")
    blurred = replace(plain, position_sd=position_sd, speed_sd=speed_sd, heading_sd=heading_sd)
    times = [milliseconds(lambda s=s: assess(s, settings, threads=1), 50) for s in (blurred, plain)]
    return times[0].min() / times[1].min()


def main(scenes=60, first_seed=1000):
    for model, settings in MODELS.items():
        chosen = islice(critical_scenes(settings, first_seed), scenes)
        found = abs(np.array([errors(scene, settings) for scene in chosen]))
        for name, column in zip(("with uncertainty", "ignoring it"), found.T, strict=True):
            print(f"{model}, {name}: mean error {column.mean():.3f}, worst {column.max():.3f}")
        for deviations in TIMED:
            print(f"{model}, {deviations}: {cost(settings, *deviations):.1f} times as long")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
