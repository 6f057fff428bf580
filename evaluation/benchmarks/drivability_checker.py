"""The collision stage beside CommonRoad's drivability checker, on the same trajectories.

usage: python -m evaluation.benchmarks.drivability_checker
"""

import os
import warnings

import numpy as np
from commonroad_dc import pycrcc
from commonroad_dc.collision.trajectory_queries import trajectory_queries

import closecall
from closecall.risk.criticality.cpu.tasks import FIND_CONTACTS
from closecall.risk.criticality.frame import Frame
from evaluation.data_files import DATA
from evaluation.workloads import milliseconds


def obstacles(frame, body):
    half = frame.scene.length[body] / 2, frame.scene.width[body] / 2
    made = []
    for path in frame.world_poses(body).tolist():
        made.append(pycrcc.TimeVariantCollisionObject(0))
        for x, y, heading in path:
            made[-1].append_obstacle(pycrcc.RectOBB(*half, heading, x, y))
    return made


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scene = closecall.load(DATA / "bench" / "s2.xml").scene(0.5, "100")
    frame = Frame(scene, closecall.Settings.published())
    frame.run(keep=True)
    others = [body for body in range(len(scene.ids)) if body != frame.ego]
    ego, rest = obstacles(frame, frame.ego), [o for body in others for o in obstacles(frame, body)]
    first = np.hstack([frame.first_steps(body) for body in others]).min(axis=1)

    ours = np.median(milliseconds(lambda: frame.work(FIND_CONTACTS)))
    print(f"closecall, one core, every pair's first contact: {ours:.2f} ms")
    for method in ("grid", "box2d", "fcl"):

        def query(method=method):
            return trajectory_queries.trajectories_collision_dynamic_obstacles(ego, rest, method)

        theirs = np.median(milliseconds(query, 5))
        same = np.mean(np.array(query()) == np.where(np.isinf(first), -1, first))
        print(
            f"pycrcc {method}, each ego path's first only: {theirs:.0f} ms, "
            f"{theirs / ours:.0f} times as long; {same:.2%} agree",
            flush=True,
        )
    os._exit(0)  # or the checker's bindings list each of their 250,000 boxes as leaked
