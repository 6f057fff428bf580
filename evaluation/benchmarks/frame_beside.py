"""One frame in this checkout beside another: CPU time on one thread, in alternating runs.

usage: python -m evaluation.benchmarks.frame_beside CHECKOUT [FILE TIME EGO]
"""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

HERE = Path(__file__).parents[2]
ROUNDS = 60
CASES = ("published", "driver", "octagons")

# This runs on the other checkout's sources too. For each line that names a case, it prints a time.
TIMER = """
import sys, time, warnings, numpy, closecall
from evaluation.workloads import milliseconds, traffic, with_polygons
warnings.simplefilter("ignore")
if sys.argv[1:]:
    scene = closecall.load(sys.argv[1]).scene(float(sys.argv[2]), sys.argv[3])
else:
    scene = traffic(10).scene(0, "0")
published = closecall.Settings.published()
cases = {
    "published": (scene, published),
    "driver": (scene, closecall.Settings.driver()),
    "octagons": (with_polygons(scene), published),
}
for line in sys.stdin:
    case = cases[line.strip()]
    times = milliseconds(lambda: closecall.assess(*case, threads=1), 5, time.thread_time)
    print(numpy.median(times), flush=True)
"""


def timer(checkout, scene):
    paths = os.pathsep.join(map(str, (checkout / "src", HERE)))
    return subprocess.Popen(
        [sys.executable, "-c", TIMER, *scene],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": paths},
    )


def timed(process, case):
    print(case, file=process.stdin, flush=True)
    return float(process.stdout.readline())


if __name__ == "__main__":
    with ExitStack() as stack:
        timers = [stack.enter_context(timer(at, sys.argv[2:])) for at in (Path(sys.argv[1]), HERE)]
        times = [[[timed(each, case) for each in timers] for case in CASES] for _ in range(ROUNDS)]
    there, here = np.transpose(times)
    for case, before, now in zip(CASES, there, here, strict=True):
        print(
            f"{case}: {np.median(before):.2f} ms there, {np.median(now):.2f} ms here: "
            f"{np.median(before / now):.2f} times as fast"
        )
    print(f"here, octagons take {np.median(here[2] / here[0]):.2f} times as long as boxes")
