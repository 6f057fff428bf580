"""One frame in this checkout beside another: CPU time on one thread, in alternating runs.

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
ROUNDS = 60
CASES = ("published", "driver", "octagons")

# This runs on the other checkout's sources too, so it keeps to the public interface. It reads the
# outlines, and then prints a time for each line that names a case.
TIMER = """
import dataclasses, json, statistics, sys, time, timeit, closecall
scene = closecall.load(sys.argv[1]).scene(float(sys.argv[2]), sys.argv[3])
published = closecall.Settings.published()
cases = {
    "published": (scene, published),
    "driver": (scene, closecall.Settings.driver()),
    "octagons": (dataclasses.replace(scene, outlines=json.loads(input())), published),
}
for line in sys.stdin:
    case = cases[line.strip()]
    clock = timeit.Timer(lambda: closecall.assess(*case, threads=1), timer=time.thread_time)
    print(1e3 * statistics.median(clock.repeat(6, 1)[1:]), flush=True)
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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with ExitStack() as stack:
        timers = [stack.enter_context(timer(at, *sys.argv[2:])) for at in (Path(sys.argv[1]), HERE)]
        times = [[[timed(each, case) for each in timers] for case in CASES] for _ in range(ROUNDS)]
    there, here = np.transpose(times)
    for case, before, now in zip(CASES, there, here, strict=True):
        print(
            f"{case}: {np.median(before):.2f} ms there, {np.median(now):.2f} ms here: "
            f"{np.median(before / now):.2f} times as fast"
        )
    print(f"here, octagons take {np.median(here[2] / here[0]):.2f} times as long as boxes")
