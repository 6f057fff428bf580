"""CommonRoad's drivability checker beside closecall, on the same trajectories and one core.

usage: python -m evaluation.benchmarks.drivability_checker
"""

import os
import time
import warnings
from functools import partial

import numpy as np
from commonroad_dc import pycrcc
from commonroad_dc.collision.trajectory_queries import trajectory_queries

import closecall
from evaluation.workloads import milliseconds, traffic


def cpu_time(function, repeats):
    return np.median(milliseconds(function, repeats, time.thread_time))


def obstacles(scene, name, poses):
    half = scene.length[scene.index(name)] / 2, scene.width[scene.index(name)] / 2
    made = []
    for path in poses.tolist():
        made.append(pycrcc.TimeVariantCollisionObject(0))
        for x, y, heading in path:
            made[-1].append_obstacle(pycrcc.RectOBB(*half, heading, x, y))
    return made


def compare(scene, fan, others):
    """The ego's `fan` is the candidates. `others` has the poses of each object's futures."""
    predictions = {
        name: closecall.Prediction(fan.times, poses, np.full(len(poses), 1 / len(poses)))
        for name, poses in others.items()
    }
    assess = partial(
        closecall.assess_trajectories, scene, fan.times, fan.poses, None, predictions, threads=1
    )
    ours, collides = cpu_time(assess, 30), assess().risks > 0
    start = time.thread_time()
    ego = obstacles(scene, scene.ego, fan.poses)
    rest = [each for name, poses in others.items() for each in obstacles(scene, name, poses)]
    building = 1e3 * (time.thread_time() - start)
    print(f"{len(ego):,} candidates, {len(rest)} futures of others; {collides.mean():.1%} collide")
    print(f"  assess_trajectories, from arrays: {ours:.2f} ms")
    print(f"  building the checker's objects: {building:.0f} ms")
    for method in ("grid", "box2d", "fcl"):
        query = partial(
            trajectory_queries.trajectories_collision_dynamic_obstacles, ego, rest, method
        )
        theirs, same = cpu_time(query, 3), np.mean((np.array(query()) >= 0) == collides)
        print(
            f"  its query by {method}: {theirs:.1f} ms, {theirs / ours:.1f} times as long; "
            f"{same:.2%} agree",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    s2 = traffic(10).scene(0, "0")
    fans = {name: closecall.assess(s2).hypotheses(name) for name in s2.ids}
    own = fans.pop(s2.ego)
    compare(s2, own, {name: fan.poses[[fan.probabilities.argmax()]] for name, fan in fans.items()})
    compare(s2, own, {name: fan.poses for name, fan in fans.items()})
    os._exit(0)  # or the checker's bindings list each of their boxes as leaked
