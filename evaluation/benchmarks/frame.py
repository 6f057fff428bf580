"""Time the workloads, and each stage beside the paper's all-pairs method.

usage: python -m evaluation.benchmarks.frame
"""

import dataclasses
import resource
import time
import warnings
from functools import partial

import numba
import numpy as np

import closecall
from closecall.geometry.outline import box_corners, circle_corners, placed
from closecall.risk.criticality.cpu.tasks import FIND_CONTACTS, ROLL_OUT, SUM_RISK
from closecall.risk.criticality.frame import Frame
from evaluation.workloads import bend, crowd, milliseconds, traffic, with_polygons

PUBLISHED = closecall.Settings.published()
ROUNDS, REPEATS = 15, 10  # the workloads take turns, so that all meet the same noise


@numba.njit(inline="always")
def corner_inside(a, b, half_length, half_width):
    """Whether a corner of the box at pose `a` lies in the box at pose `b`."""
    for along in (-half_length, half_length):
        for across in (-half_width, half_width):
            x = a[0] + along * a[2] - across * a[3] - b[0]
            y = a[1] + along * a[3] + across * a[2] - b[1]
            if abs(x * b[2] + y * b[3]) <= half_length and abs(y * b[2] - x * b[3]) <= half_width:
                return True
    return False


@numba.njit(fastmath=True)
def all_pairs(ego, others, half_length, half_width):
    """The paper's collision stage: corners in polygons, both ways, for each pair at each step."""
    first = np.full((len(ego), len(others)), np.inf, np.float32)
    for i in range(len(ego)):
        for j in range(len(others)):
            for step in range(ego.shape[1]):
                a, b = ego[i, step], others[j, step]
                if corner_inside(a, b, half_length, half_width) or corner_inside(
                    b, a, half_length, half_width
                ):
                    first[i, j] = step
                    break
    return first


def cpu_time(function, repeats=100):
    """The median [ms] on this thread, which other work on the machine changes least."""
    return np.median(milliseconds(function, repeats, time.thread_time))


def outlined(scene, corners):
    """`scene` of cars of one size, each with that outline."""
    return dataclasses.replace(scene, outlines=dict.fromkeys(scene.ids, corners))


def workloads():
    s1, s2 = (traffic(count).scene(0, "0") for count in (3, 10))
    five = PUBLISHED.replace(profiles=5)
    x, y = s2.length[0] / 2, s2.width[0] / 2
    hexagon = [(x, y - 0.4), (x - 0.6, y), (-x, y), (-x, -y), (x - 0.6, -y), (x, 0.4 - y)]
    arcs = circle_corners(0.4)[::2].reshape(4, 4, 2)
    rounded = (box_corners(2 * x - 0.8, 2 * y - 0.8)[:, None] + arcs).reshape(-1, 2)
    cases = {
        "S1: 3 cars": (s1, PUBLISHED),
        "S1, 5 profiles": (s1, five),
        "S2: 10 cars": (s2, PUBLISHED),
        "S2, 5 profiles": (s2, five),
        "S2 on a bend": (bend(s2), PUBLISHED),
        "S2 as octagons": (with_polygons(s2), PUBLISHED),
        "S2 as hexagons, with a tapered nose": (outlined(s2, hexagon), PUBLISHED),
        "S2 rounded, with 16 corners": (outlined(s2, rounded), PUBLISHED),
        "S2, driver model": (s2, closecall.Settings.driver()),
        "100 cars": (traffic(100).scene(0, "0"), PUBLISHED),
        "50 pedestrians": (crowd(50), PUBLISHED),
    }
    one, two = ({name: [] for name in cases} for _ in range(2))
    for _ in range(ROUNDS):
        for name, case in cases.items():
            one[name].append(cpu_time(partial(closecall.assess, *case, threads=1), REPEATS))
            two[name].extend(milliseconds(partial(closecall.assess, *case, threads=2), REPEATS))
    print("| workload | pose pairs | tested | one thread [ms] | times S2 | two [ms] | 99% [ms] |")
    print("|---|---|---|---|---|---|---|")
    for name, case in cases.items():
        pairs, frame = closecall.assess(*case).pose_pairs, Frame(*case)
        frame.run()
        ratio = np.median(np.divide(one[name], one["S2: 10 cars"]))
        times = np.median(one[name]), ratio, *np.percentile(two[name], (50, 99))
        print(f"| {name} | {pairs:,} | {frame.tested:,} |", *(f"{each:.2f} |" for each in times))


def compare_stages():
    scene = traffic(10).scene(0, "0")
    frame = Frame(scene, PUBLISHED)
    stages = {
        "lanes": lambda: Frame(scene, PUBLISHED),
        "hypotheses": lambda: frame.list_hypotheses(),
        "trajectories": lambda: frame.work(ROLL_OUT),
        "collisions": lambda: frame.work(FIND_CONTACTS),
        "risk": lambda: (frame.work(SUM_RISK), frame.conclude()),
    }
    medians = {name: cpu_time(stage) for name, stage in stages.items()}
    print("| S2, by stage | ms |\n|---|---|")
    for name, each in medians.items():
        print(f"| {name} | {each:.2f} |")

    def rows(body):
        poses = frame.world_poses(body)
        x, y = np.moveaxis(
            placed(poses[..., :2], -scene.x[frame.ego], -scene.y[frame.ego], 0), 2, 0
        )
        return np.dstack([x, y, np.cos(poses[..., 2]), np.sin(poses[..., 2])]).astype(np.float32)

    others = [body for body in range(len(scene.ids)) if body != frame.ego]
    given = rows(frame.ego), np.vstack(list(map(rows, others)))
    given += np.float32(scene.length[0] / 2), np.float32(scene.width[0] / 2)
    plain = cpu_time(lambda: all_pairs(*given), 1)
    same = (all_pairs(*given) == np.hstack([frame.first_steps(body) for body in others])).mean()
    print(f"| the paper's collision stage, compiled: every corner of every pair | {plain:,.0f} |")
    print(f"the first contacts agree for {same:.4%} of the pairs")


def scaling():
    few, many = (
        cpu_time(partial(closecall.assess, scene, threads=1))
        for scene in (traffic(count).scene(0, "0") for count in (10, 100))
    )
    print(f"10 objects {few:.1f} ms, 100 objects {many:.1f} ms: {many / few:.1f} times")
    few, many = (
        cpu_time(partial(closecall.assess_recording, r, "0", threads=1), 3)
        for r in (traffic(10, duration) for duration in (1.9, 19.9))
    )
    print(f"20 frames {few:.0f} ms, 200 frames {many:.0f} ms: {many / few:.1f} times")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scaling()
    workloads()
    compare_stages()
