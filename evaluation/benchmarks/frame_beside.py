"""One frame in this checkout beside another, in alternating runs.

The times are CPU times on one thread, except for "two threads": that is wall time, and includes
taking the scene from its recording.

usage: python -m evaluation.benchmarks.frame_beside CHECKOUT FILE TIME EGO
"""

import json
import os
import subprocess
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import closecall
from evaluation.workloads import with_polygons

HERE = Path(__file__).parents[2]
STARTS, ROUNDS = 3, 20  # where a process's memory happens to lie changes its speed by several %
CASES = ("published", "two threads", "driver", "octagons")

# This runs on the other checkout's sources too, so it keeps to the public interface. It reads the
# outlines, and then prints a time for each line that names a case.
TIMER = """
import dataclasses, json, statistics, sys, time, timeit
from closecall import Settings, assess, load
recording, at = load(sys.argv[1]), (float(sys.argv[2]), sys.argv[3])
scene, driver = recording.scene(*at), Settings.driver()
octagons = dataclasses.replace(scene, outlines=json.loads(input()))
cases = {
    "published": (lambda: assess(scene, threads=1), time.thread_time),
    "two threads": (lambda: assess(recording.scene(*at), threads=2), time.perf_counter),
    "driver": (lambda: assess(scene, driver, threads=1), time.thread_time),
    "octagons": (lambda: assess(octagons, threads=1), time.thread_time),
}
for line in sys.stdin:
    call, clock = cases[line.strip()]
    print(1e3 * statistics.median(timeit.Timer(call, timer=clock).repeat(6, 1)[1:]), flush=True)
"""


def timer(checkout, file, moment, ego):
    process = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", TIMER, file, moment, ego],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(checkout / "src")},
    )
    outlines = with_polygons(closecall.load(file).scene(float(moment), ego)).outlines
    corners = {name: outline.pieces[0].tolist() for name, outline in outlines.items()}
    print(json.dumps(corners), file=process.stdin)
    return process


def timed(process, case):
    print(case, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def rounds():
    """(`ROUNDS`, `CASES`, the two checkouts) from fresh processes."""
    with ExitStack() as stack:
        timers = [stack.enter_context(timer(at, *sys.argv[2:])) for at in (Path(sys.argv[1]), HERE)]
        return [[[timed(each, case) for each in timers] for case in CASES] for _ in range(ROUNDS)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    there, here = np.concatenate([rounds() for _ in range(STARTS)]).T
    print("| file | case | there [ms] | here [ms] | times as fast |\n|---|---|---|---|---|")
    for case, before, now in zip(CASES, there, here, strict=True):
        figures = (f"{np.median(each):.2f} |" for each in (before, now, before / now))
        print(f"| `{Path(sys.argv[2]).name}` | {case} |", *figures)
    print(f"here, octagons take {np.median(here[-1] / here[0]):.2f} times as long as boxes")
