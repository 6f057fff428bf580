"""A scan finds the same wherever it runs, and however often it is interrupted."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import pytest

from batch.test_scan import contents
from closecall import InputError, scan
from closecall.batch import workers
from closecall.scenarios.builder import LANE, Actor, record, straight_road

# Workers then start however little there is to do.
EAGER = "import closecall.batch.workers as w; w._START_UP = 0; import closecall.__main__"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """With a recording of half a dozen chunks in `long`, and eight recordings in `many`."""
    home = tmp_path_factory.mktemp("drives")
    for name, number in (("long", 0), *(("many", number) for number in range(8))):
        actors = [
            Actor(str(n), (25.0 + number) * (n // 3), LANE * (n % 3 - 1), 20 - n // 3 * 2.5)
            for n in range(12 if name == "long" else 6)
        ]
        (home / name).mkdir(exist_ok=True)
        record("", straight_road(3), actors, 20).tracks.write_csv(home / name / f"{number}.csv")
    return home


@pytest.fixture(scope="module")
def expected(home):
    """What scans in one process make of them: of `long` exhaustively, and of `many`."""
    for name in ("long", "many"):
        found = scan(
            home / name, home / f"{name}-out", workers=1, replays=2, exhaustive=name == "long"
        )
        assert found.conflicts.height > 2
    return {name: contents(home / f"{name}-out") for name in ("long", "many")}


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {
        "dashboard": False, "dashboard_address": "127.0.0.1:0"}}  # fmt: skip
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("name", "moments"),
    [("long", [("*-[0-9]*.json", 3), ("*-map.*", 1)]), ("many", [("*.*.json", 3)])],
)
def test_killed_it_resumes_to_the_same(home, expected, tmp_path, name, moments):
    command = [sys.executable, "-c", EAGER, "scan", home / name, "--out", tmp_path]
    command += ["--workers", "2", "--replays", "2", *["--exhaustive"] * (name == "long")]
    for pattern, count in moments:
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            while len(list(tmp_path.glob(f".work/{pattern}"))) < count and process.poll() is None:
                time.sleep(0.005)
            process.kill()
            process.communicate(timeout=60)  # the pipe closes once the workers have gone too
        assert process.returncode == -signal.SIGKILL
        assert not json.loads((tmp_path / "scan.json").read_text())["complete"]
    found = scan(home / name, tmp_path, workers=2, replays=2, exhaustive=name == "long")
    assert found.resumed >= 2 * 400
    assert contents(tmp_path) == expected[name]


@pytest.mark.parametrize("name", ["long", "many"])
def test_a_cluster_gives_the_same_though_a_worker_is_killed(
    home, expected, cluster, tmp_path, name
):
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, total):
        if victims and done > total / 5:
            os.kill(victims.pop(), signal.SIGKILL)

    options = {"replays": 2, "progress": kill_one, "exhaustive": name == "long"}
    scan(home / name, tmp_path, scheduler=cluster.scheduler_address, **options)
    assert not victims
    assert contents(tmp_path) == expected[name]


def test_files_that_a_cluster_cannot_see_are_sent_to_it(home, cluster, tmp_path, monkeypatch):
    with cluster.get_client() as client:
        client.wait_for_workers(2)
    monkeypatch.chdir(home)  # the workers stay where they were
    scan("long", tmp_path / "there", scheduler=cluster.scheduler_address, replays=1)
    assert scan("long", tmp_path / "here", workers=1, replays=1).files == 1
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_a_lost_scheduler_is_named(home, tmp_path):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}  # fmt: skip
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        address = cluster.scheduler_address
        with pytest.raises(InputError, match=r"scheduler .*lost.*resume"):
            scan(home / "many", tmp_path, scheduler=address, progress=lambda *_: cluster.close())
    assert scan(home / "many", tmp_path, workers=1, replays=0).resumed


def test_a_script_without_a_guard_is_told_so(home, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import closecall, sys\nclosecall.scan(*sys.argv[1:], workers=2, exhaustive=True)"
    )
    command = [sys.executable, script, home / "long", tmp_path / "out"]
    message = subprocess.run(command, capture_output=True, text=True, timeout=100).stderr
    assert "InputError: the worker processes could not start" in message
    assert '__name__ == "__main__"' in message
    assert "another scan" not in message


def test_no_worker_starts_for_little_work(home, tmp_path):
    before, during = set(multiprocessing.active_children()), set()

    def look(done, total):
        during.update(multiprocessing.active_children())

    paths = [home / "many" / "0.csv", home / "many" / "1.csv"]
    assert scan(paths, tmp_path, workers=2, replays=0, progress=look).files == 2
    assert during <= before


def test_windows_gets_no_more_workers_than_its_pools_take(monkeypatch):
    monkeypatch.setattr(workers, "sys", type("Windows", (), {"platform": "win32"}))
    with workers.started(128, None) as pool:
        assert pool.count() == 61
