"""Scan the NGSIM scenes: frames a second, what a second worker gains, and memory. Linux only.

usage: python -m evaluation.benchmarks.scan
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from evaluation.data_files import ngsim_scenes


def peaks(process):
    """The most memory [MB] that the process, and each of its children, has had so far."""
    found = {}
    with suppress(OSError, TypeError):  # it has just ended
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
        for each in (process, *children):
            status = Path(f"/proc/{each}/status").read_text()
            found[each] = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) // 1024
    return found


def timed_scan(files, workers):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "closecall", "scan", *files, "--out", out]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        start, memory = time.perf_counter(), {}
        with subprocess.Popen([*command, "--workers", str(workers)], **quiet) as process:
            while process.poll() is None:
                memory |= peaks(process.pid)
                time.sleep(0.2)
        seconds = time.perf_counter() - start
        frames = sum(f["frames"] for f in json.loads(Path(out, "scan.json").read_text())["files"])
        conflicts = Path(out, "conflicts.csv").read_text().count("\n") - 1
    print(
        f"{len(files)} files, {workers} workers: {frames:,} frames in {seconds:.0f} s, "
        f"{frames / seconds:.0f} a second, {conflicts} conflicts; "
        f"peak {memory.pop(process.pid)} MB, a worker {max(memory.values(), default=0)} MB"
    )
    return seconds


if __name__ == "__main__":
    scenes = ngsim_scenes()
    one, two = (timed_scan(scenes[::4], workers) for workers in (1, 2))
    print(f"two workers are {one / two:.2f} times as fast as one")
    timed_scan(scenes, 2)
