"""Measure RRT-Reach: its accuracy, what each heuristic gains, and its speed on real junctions.

usage: python -m evaluation.validation.threat
"""

import warnings

import numpy as np

import closecall
from evaluation.data_files import ngsim_scenes
from evaluation.open_ground import CHASES, optimum, outcomes
from evaluation.workloads import milliseconds

VARIANTS = {
    "default": {},
    "no pursuit": {"exploration": 1.0},
    "no time ranges": {"time_range": 100.0},
    "neither": {"exploration": 1.0, "time_range": 100.0},
}
PAPER = {"host_braking": 2.5, "top_speed": 1.5, "verge": 0.1}


def open_ground():
    print("| the host is | optimum | lower bound |", " | ".join(VARIANTS), "|")
    for name in CHASES:
        best, cells = optimum(name), []
        for changes in VARIANTS.values():
            found = outcomes(name, **changes)
            ratios = np.array([each.collision_time for each in found]) / best
            cells.append(f"{(ratios <= 1.1).sum()} ({np.median(ratios) - 1:+.1%})")
        print(f"| {name} | {best:.2f} s | {found[0].lower_bound:.2f} s |", " | ".join(cells), "|")


def lankershim_pairs(every=400):
    """Moving vehicles, each with the nearest that moves across or against its direction."""
    for path in (path for path in ngsim_scenes() if "Lanker" in path.name):
        recording = closecall.load(path)
        for time, ego in recording.tracks.gather_every(every)["time", "id"].rows():
            scene = recording.scene(time, ego)
            row = scene.index(ego)
            apart = np.hypot(scene.x - scene.x[row], scene.y - scene.y[row])
            apart[(np.cos(scene.heading - scene.heading[row]) > 0.7) | (scene.speed < 1)] = np.inf
            if scene.speed[row] > 2 and apart.min() < 50:
                yield scene, scene.ids[apart.argmin()]


def lankershim():
    pairs = list(lankershim_pairs())
    taken = [np.median(milliseconds(lambda p=p: closecall.assess_threat(*p), 3)) for p in pairs]
    print(f"{len(pairs)} Lankershim scenes:", end=" ")
    print(f"median {np.median(taken):.0f} ms, at most {max(taken):.0f} ms")

    def times(**changes):
        settings = closecall.Settings(reach=changes)
        threats = [closecall.assess_threat(*pair, settings=settings) for pair in pairs]
        print(end=f"(fewest nodes {min(threat.nodes for threat in threats)}) ")
        return np.array([(e.collision_time, e.lower_bound) for t in threats for e in t.escapes]).T

    best, bounds = times(nodes=30_000, seed=1)
    hit = np.isfinite(best)
    print(f"{len(best)} escapes: {hit.sum()} hit by 30,000 nodes, {np.isinf(bounds).sum()} safe")
    for name, changes in VARIANTS.items():
        found = times(**changes)[0][hit]
        close, missed = np.mean(found <= 1.1 * best[hit]), np.isinf(found).mean()
        print(f"{name}: {close:.0%} within 10%, {missed:.0%} missed")


def paper():
    scene = closecall.load("scenario:stop-controlled-junction").scene(0, "ego")
    for each in closecall.assess_threat(
        scene, "errant", None, closecall.Settings(reach=PAPER)
    ).escapes:
        print(f"{each.name}: {each.collision_time:.2f} s, none before {each.lower_bound:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    paper()
    open_ground()
    lankershim()
