"""Time the workloads, and each stage beside the paper's all-pairs method.

usage: python -m evaluation.benchmarks.frame
"""

import resource
import time
import warnings
from functools import partial

import numba
import numpy as np

import closecall
from closecall.geometry.outline import placed
from closecall.risk.criticality.cpu.tasks import FIND_CONTACTS, ROLL_OUT, SUM_RISK
from closecall.risk.criticality.frame import Frame
from evaluation.workloads import bend, crowd, milliseconds, traffic, with_polygons

PUBLISHED = closecall.Settings.published()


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


def workloads():
    s1, s2 = (traffic(count).scene(0, "0") for count in (3, 10))
    five = PUBLISHED.replace(profiles=5)
    print("| workload | pose pairs | tested | one core, CPU [ms] | two, wall [ms] | 99% [ms] |")
    print("|---|---|---|---|---|---|")
    for name, scene, settings in (
        ("S1: 3 cars", s1, PUBLISHED),
        ("S1, 5 profiles", s1, five),
        ("S2: 10 cars", s2, PUBLISHED),
        ("S2, 5 profiles", s2, five),
        ("S2 on a bend", bend(s2), PUBLISHED),
        ("S2 as octagons", with_polygons(s2), PUBLISHED),
        ("S2, driver model", s2, closecall.Settings.driver()),
        ("100 cars", traffic(100).scene(0, "0"), PUBLISHED),
        ("50 pedestrians", crowd(50), PUBLISHED),
    ):
        one = cpu_time(partial(closecall.assess, scene, settings, threads=1))
        both = milliseconds(partial(closecall.assess, scene, settings, threads=2))
        pairs, frame = closecall.assess(scene, settings).pose_pairs, Frame(scene, settings)
        frame.run()
        times = one, *np.percentile(both, (50, 99))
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
    print("one core:", *(f"{name} {each:.2f} ms," for name, each in medians.items()))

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
    print(f"all pairs, compiled: {plain:.0f} ms, {plain / medians['collisions']:.0f} times as long")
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
