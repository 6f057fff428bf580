"""Time each stage beside the paper's all-pairs method, and see how time and memory scale.

usage: python scripts/benchmark.py

All on one core. The scenes are made here, so no data is needed.
"""

import resource
import statistics
import time

import numba
import numpy as np

import closecall
from closecall.drive.script import LANE, Actor, record, straight_road
from closecall.risk.criticality.engine import Frame

STAGES = ("list_hypotheses", "roll_out", "find_contacts", "sum_risk")


def traffic(others, duration=1.0):
    """The ego among `others` cars on the middle three of five lanes, the nearest places first."""
    rng = np.random.default_rng(0)
    places = [(18.0 * row + 6 * lane, LANE * lane) for row in range(-40, 40) for lane in (-1, 0, 1)]
    places.sort(key=lambda place: np.hypot(*place))
    speeds = [20.0, *rng.uniform(17, 23, others)] if duration <= 1 else [20.0] * (others + 1)
    actors = [Actor(str(n), *places[n], speed) for n, speed in enumerate(speeds)]
    return record("benchmark", straight_road(5, right_of_ego=2), actors, duration)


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


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return 1e3 * (time.perf_counter() - start), result


def median_time(function, *arguments, repeats=100):
    return statistics.median(timed(function, *arguments)[0] for _ in range(repeats))


def compare_stages():
    recording, settings = traffic(10), closecall.Settings.published()
    scene = recording.scene(0, "0")
    whole, rounds = closecall.assess(scene), []
    for _ in range(200):
        lanes, frame = timed(Frame, scene, settings)
        rounds.append([lanes, *(timed(getattr(frame, stage))[0] for stage in STAGES)])
    medians = np.median(rounds, axis=0)
    print(f"{whole.pose_pairs:,} pose pairs, of which {frame.tested:,} took an exact test")
    for name, milliseconds in zip(("find_routes", *STAGES), medians, strict=True):
        print(f"  {name:22}{milliseconds:9.2f} ms")
    total = median_time(lambda: closecall.assess(recording.scene(0, "0")))
    print(f"  {'scene and assess':22}{total:9.2f} ms")

    frame = Frame(scene, settings)
    frame.run()
    others = [body for body in range(len(scene.ids)) if body != frame.ego]
    poses = (
        frame.local_poses(frame.ego),
        np.concatenate([frame.local_poses(body) for body in others]),
    )
    size = np.float32(scene.length[0] / 2), np.float32(scene.width[0] / 2)
    all_pairs(poses[0][:1], poses[1][:1], *size)
    plain, first = timed(all_pairs, *poses, *size)
    same = (first == np.hstack([frame.first_steps(body) for body in others])).mean()
    print(
        f"  {'all pairs, compiled':22}{plain:9.2f} ms, {plain / medians[3]:.0f} times find_contacts"
    )
    print(f"  the first contacts agree for {same:.4%} of the pairs")


def scaling():
    few, many = (median_time(closecall.assess, traffic(count).scene(0, "0")) for count in (10, 100))
    print(f"10 objects {few:.1f} ms, 100 objects {many:.1f} ms: {many / few:.1f} times")
    short, long = (traffic(10, duration) for duration in (1.9, 19.9))
    rounds = [
        [timed(lambda r=r: closecall.assess_recording(r, "0", threads=1))[0] for r in (short, long)]
        for _ in range(5)
    ]
    few, many = np.median(rounds, axis=0)
    print(f"20 frames {few:.0f} ms, 200 frames {many:.0f} ms: {many / few:.1f} times")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    closecall.assess(traffic(1).scene(0, "0"))
    scaling()
    compare_stages()
