"""Process pools: they work, or fail at once with the remedy."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, signal, sys

def work(task):
    signal.alarm(30)
    import closecall
    try:
        if task == "load":
            return len(closecall.load("scenario:boxed-in").egos) > 1
        if task == "scene":
            return recording.scene(0.0, "ego")
        return closecall.assess_recording(recording, "ego")
    except RuntimeError as error:
        return error

if __name__ == "__main__":
    exec(sys.argv[1])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map_async(work, sys.argv[2:]).get(40), sep="\\n")
"""


def in_a_forked_pool(before, *tasks):
    command = [sys.executable, "-c", SCRIPT, before, *tasks]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.mark.parametrize(
    ("before", "tasks"),
    [
        (
            "import closecall; recording = closecall.load('scenario:boxed-in')",
            ("assess_recording", "scene", "load"),
        ),
        ("import polars as pl; pl.DataFrame({'a': [2, 1]}).sort('a')", ("load",)),
    ],
)
def test_a_fork_that_lost_polars_threads_names_the_remedy(before, tasks):
    answers = in_a_forked_pool(before, *tasks)
    assert ['get_context("spawn")' in answer for answer in answers] == [True] * len(tasks)


def test_a_fork_of_a_process_that_only_imported_works():
    assert in_a_forked_pool("from closecall import assess_recording, load", "load") == ["True"]
