"""Time the scan, and compare its screen with --exhaustive. Linux only.

usage: python -m evaluation.benchmarks.scan [PART ...] [--beside CHECKOUT] [--rounds N]
                                            [--minutes N] [--inputs FOLDER] [--files PATH ...]

stages    CPU time by stage, on the NGSIM scenes and on a motorway
scenes    the whole command on the NGSIM scenes; alternately with another checkout, if one is given
motorway  the whole command on a motorway, and on a tenth of its duration
workers   one worker and two, on four such motorway recordings
screen    whether --exhaustive lists the same conflicts, on generated events and on --files

All but the last run by default. --inputs keeps the motorway recordings for later runs.
"""

import argparse
import gc
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import closecall
from closecall.batch.exhaustive import UNCOVERED
from closecall.batch.method import Method, SearchResult
from closecall.risk.conflicts import search
from closecall.scenarios.events import FAMILIES, event
from closecall.scenarios.tracker_noise import NOISES, tracked
from closecall.tracking.estimation import estimated
from evaluation.data_files import DATA, ngsim_scenes
from evaluation.motorway import motorway

HERE = Path(__file__).parents[2]
EVENTS = 3  # of each family, for the screen


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float  # of all its processes
    megabytes: float  # the peak of its largest process

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} s of CPU, {self.megabytes:.0f} MB"


def timed(paths, *options, checkout=HERE):
    """The whole command, from a fresh process into a fresh folder."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "closecall", "scan", *paths, "--out", out]
        environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, "--replays", "0", *options], env=environment, **quiet
        ) as run:
            _, status, usage = os.wait4(run.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"this failed in {checkout}: {' '.join(map(str, command))}")
    return Timing(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def recorded(options, minutes, seed=1):
    """A motorway recording, which is simulated only once."""
    folder = options.inputs / f"{minutes:g} minutes, seed {seed}"
    if not folder.is_dir():
        motorway(draft := options.inputs / "draft", minutes, seed)
        draft.rename(folder)
    return folder / "fcd.xml"


def alternately(runs, rounds):
    """Each of `runs`, by its title, in turn. Returns the median of each one's seconds."""
    seconds = {title: [] for title in runs}
    for _ in range(rounds):
        for title, run in runs.items():
            timing = run()
            seconds[title].append(timing.seconds)
            print(f"{title}: {timing}", flush=True)
    return [statistics.median(each) for each in seconds.values()]


def stages(options):
    method = Method({}, "smoothed", closecall.Settings.driver(), search.THRESHOLD, False)
    method.searched((), method.read("scenario:cut-in"))  # loads the kernels
    gc.set_threshold(200_000)  # as the command and its workers do
    spent = Counter()

    @contextmanager
    def counted(stage):
        start = time.process_time()
        yield
        spent[stage] += time.process_time() - start

    inputs = {"NGSIM scenes": ngsim_scenes()} if DATA.is_dir() else {}
    inputs[f"motorway, {options.minutes:g} min"] = [recorded(options, options.minutes)]
    for title, files in inputs.items():
        spent.clear()
        with patch.object(search, "rated", counted("rate")(search.rated)):
            for file in files:
                with counted("read"):
                    recording = method.read(str(file))
                    outcome = SearchResult(method.key_of(recording), recording.notices)
                with counted("clean"):
                    estimate = estimated(recording, method.tracks)
                with counted("screen"):
                    method.completed(outcome, estimate)
        spent["screen"] -= spent["rate"]
        print(
            f"{title}:", ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in spent.items())
        )
    print(f"start-up, as a scan of one scenario: {timed(['scenario:cut-in']).cpu_seconds:.1f} s")


def scenes(options):
    if not DATA.is_dir():
        print(f"no NGSIM scenes in {DATA}")
        return
    timed(ngsim_scenes()[:1])  # compiles the kernels for maps
    runs = {"NGSIM scenes": lambda: timed(ngsim_scenes())}
    if other := options.beside:
        timed(["scenario:cut-in"], checkout=other)  # compiles its kernels
        runs[f"in {other}"] = lambda: timed(ngsim_scenes(), checkout=other)
    here, *there = alternately(runs, options.rounds)
    if there:
        print(f"{there[0] / here:.1f} times as fast as {other}")


def long_recording(options):
    minutes = options.minutes
    short, long = recorded(options, minutes / 10), recorded(options, minutes)
    runs = {
        f"motorway, {minutes / 10:g} min": lambda: timed([short]),
        f"motorway, {minutes:g} min": lambda: timed([long]),
    }
    tenth, whole = alternately(runs, options.rounds)
    print(f"{60 * minutes / whole:.0f} times real time;", end=" ")
    print(f"ten times the duration takes {whole / tenth:.1f} times as long")


def workers(options):
    files = [recorded(options, options.minutes, seed) for seed in range(4)]
    runs = {
        "one worker": lambda: timed(files, "--workers", "1"),
        "two workers": lambda: timed(files, "--workers", "2"),
    }
    one, two = alternately(runs, options.rounds)
    print(f"two workers are {one / two:.2f} times as fast as one")


def screen(options):
    scratch = options.scratch
    (events := scratch / "events").mkdir()
    rng = np.random.default_rng(0)
    for family in FAMILIES:
        for seed in range(EVENTS):
            for name, tracks in event(family, seed)._asdict().items():
                noisy = tracked(tracks, NOISES["roadside"], rng)
                noisy.write_parquet(events / f"{family} {seed} {name}.parquet")
    for number, path in enumerate([events, *options.files]):
        screened, whole = (
            closecall.scan(path, scratch / f"{number} {every}", replays=0, exhaustive=every)
            for every in (False, True)
        )
        same = "the same" if whole.conflicts.equals(screened.conflicts) else "NOT THE SAME"
        others = whole.artefacts.filter(reason=UNCOVERED).height
        print(
            f"{path.name}: {whole.frames:,} frames, {len(whole.conflicts)} conflicts, {same};",
            end=" ",
        )
        print(f"{others} other stretches reach the threshold", flush=True)


# A child's peak memory counts from this process's, which `stages` raises. So that comes last.
PARTS = {"scenes": scenes, "motorway": long_recording, "workers": workers, "stages": stages}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__.partition("usage: ")[2])
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--inputs", type=Path)
    parser.add_argument("--files", type=Path, nargs="+", default=[])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        arguments.scratch = Path(folder)
        arguments.inputs = arguments.inputs or arguments.scratch
        timed(["scenario:cut-in", recorded(arguments, 0.5)])  # compiles the kernels
        for part in arguments.parts:
            (PARTS | {"screen": screen})[part](arguments)
