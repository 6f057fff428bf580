"""`scan`: what it finds, and that it finds the same however it is run."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from closecall import InputError, Settings, assess_recording, load, scan
from closecall.batch import folder
from closecall.scenarios.builder import LANE, Actor, record, straight_road
from closecall.scenarios.demo import demo

MARKUP = '<img src="x"><b>x'


@pytest.fixture
def drives(tmp_path, monkeypatch):
    """A folder of three recordings, in the working directory."""
    monkeypatch.chdir(tmp_path)
    Path("in/deeper").mkdir(parents=True)
    demo().tracks.write_csv("in/demo.csv")
    load("scenario:head-on-50").tracks.write_parquet("in/deeper/head-on.parquet")
    load("scenario:straight-crossing-40").tracks.write_csv("in/crossing.csv")
    return Path("in")


def contents(out):
    return {p.relative_to(out): p.read_bytes() for p in Path(out).rglob("*") if p.is_file()}


def quick(paths, out, settings=None, **options):
    return scan(paths, out, settings, **{"workers": 1, "replays": 0} | options)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("slower-car-60", "rear-end"),
        ("braking-car-12m-6", "rear-end"),
        ("hit-from-behind", "rear-end"),
        ("cut-in", "cut-in"),
        ("straight-crossing-40", "crossing"),
        ("crossing-cyclist-40", "crossing"),
        ("turn-across-15-oncoming-45", "crossing"),
        ("head-on-50", "head-on"),
        ("pedestrian-far-side-40", "pedestrian"),
    ],
)
def test_a_collision_is_one_conflict_of_its_kind(tmp_path, name, kind):
    conflicts = quick(f"scenario:{name}", tmp_path).conflicts
    assert conflicts.select("kind", "contact", "ttc").rows() == [(kind, True, 0.0)]
    assert conflicts["end"][0] == load(f"scenario:{name}").duration


def test_a_row_agrees_with_assess_and_with_closed_forms(tmp_path):
    row = quick("scenario:slower-car-60", tmp_path).conflicts.row(0, named=True)
    recording = load("scenario:slower-car-60")
    table = assess_recording(recording, row["ego"], Settings.driver())
    assert row["criticality"] == pytest.approx(table["criticality"].max(), abs=1e-6)
    assert row["start"] <= table.filter(pl.col("criticality") >= 0.25)["time"][0]
    assert sorted([row["ego_speed"], row["other_speed"]]) == pytest.approx([20 / 3.6, 60 / 3.6])
    assert row["delta_v"] == pytest.approx(40 / 3.6 / 2, abs=1e-3)  # equal masses
    scene = recording.scene(row["peak"], row["ego"])
    assert row["x"] == pytest.approx(scene.x[scene.index(row["ego"])])


def test_a_near_miss_has_its_post_encroachment_time(tmp_path):
    # The first clears the other's path at 2.315 s, and the other reaches the first's at 2.685 s.
    actors = [Actor("a", -20, 0, 10), Actor("b", 0, -30, 10, np.pi / 2)]
    record("", straight_road(1), actors, 5).tracks.write_csv(tmp_path / "a.csv")
    found = quick(
        tmp_path / "a.csv", tmp_path / "out", Settings.published(), threshold=0.02
    ).conflicts
    assert found.select("kind", "contact").rows() == [("crossing", False)]
    assert found["pet"][0] == pytest.approx(0.37, abs=0.01)


def test_a_pair_that_calms_down_has_two_conflicts(tmp_path):
    once = load("scenario:head-on-50").tracks
    again = once.with_columns(pl.col("time") + 20)
    pl.concat([once, again]).write_csv(tmp_path / "twice.csv")
    ends = quick(tmp_path / "twice.csv", tmp_path / "out").conflicts["end"].sort()
    assert ends.to_list() == pytest.approx([once["time"][-1], again["time"][-1]])


def test_harmless_traffic_gives_empty_tables_and_a_page(tmp_path, visit):
    found = quick(["scenario:between-parked-cars-40"], tmp_path)
    assert pl.read_csv(tmp_path / "conflicts.csv").columns == found.conflicts.columns
    assert visit(tmp_path / "index.html").inner_text("h1") == "0 conflicts in 1 file"


def test_a_broken_file_fails_alone(run, drives):
    (drives / "broken.xml").write_text("<commonRoad><lanelet")
    (drives / "README.txt").write_text("not a recording")
    (drives / "gone.csv").symlink_to("nowhere")
    code, out, _ = run("scan", drives, "--out", "out", "--workers", 1, "--plot", "out/map.png")
    failures = pl.read_csv("out/failures.csv")
    assert code == 1
    assert failures["file"].to_list() == ["in/broken.xml", "in/gone.csv"]
    assert "XML" in failures["reason"][0]
    assert "Files scanned: 3. Failed: 2." in out
    assert Path("out/map.png").stat().st_size
    for name in failures["file"]:
        Path(name).unlink()
    assert run("scan", drives, "--out", "out", "--workers", 1)[0] == 0
    assert pl.read_csv("out/failures.csv").is_empty()


def test_a_file_that_cannot_be_assessed_fails_alone(drives):
    crowd = [Actor(str(n), n % 30 * 0.5, n // 30 * 0.5, 5) for n in range(900)]
    record("", straight_road(1), crowd, 0).tracks.write_csv(drives / "crowd.csv")
    greedy = Settings(profiles=90, own_lane_samples=9, neighbour_lane_samples=0)
    found = quick(drives / "crowd.csv", "out", greedy)
    assert "fewer hypotheses" in found.failures["reason"].item()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"paths": "absent"}, "no such file"),
        ({"threshold": 0}, "threshold"),
        ({"workers": 0}, "workers"),
        ({"format": "nonsense"}, "no format"),
        ({"map": "absent.xodr"}, "no such map"),
        ({"out": "in"}, "holds recordings"),
        ({"out": "in/demo.csv"}, "cannot make"),
        ({"workers": None, "scheduler": "nonsense://127.0.0.1"}, "cannot reach"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(drives, options, words):
    with pytest.raises(InputError, match=words):
        quick(**{"paths": drives, "out": "out"} | options)
    assert not Path("out").exists()


def test_other_files_and_other_scans_are_respected(drives):
    Path("mine").mkdir()
    Path("mine/index.html").write_text("mine")
    with pytest.raises(InputError, match="no scan's"):
        quick(drives, "mine")
    with folder.opened(Path("busy")), pytest.raises(InputError, match="another scan"):
        quick(drives, "busy")
    Path("busy/scan.json").write_text('{"format": "closecall scan", "version": 99}')
    with pytest.raises(InputError, match="upgrade"):
        quick(drives, "busy")


def test_a_folder_of_version_1_can_be_scanned_into(drives):
    Path("out/replays").mkdir(parents=True)
    Path("out/scan.json").write_text('{"format": "closecall scan", "version": 1, "complete": true}')
    Path("out/replays/my notes.html").write_text("mine")
    assert quick(drives, "out").files == 3
    assert Path("out/replays/my notes.html").read_text() == "mine"


def test_changes_are_noticed_and_nothing_else_is_done_twice(drives):
    out = drives / "out"  # within the input, where a second scan must not read it
    first = quick(drives, out, replays=1)
    before = contents(out)
    assert (first.resumed, quick(drives, out, replays=1).resumed) == (0, first.frames)
    assert contents(out) == before

    moved, times = demo().tracks.with_columns(pl.col("x") * 1.01), (drives / "demo.csv").stat()
    moved.write_csv(drives / "demo.csv")
    os.utime(drives / "demo.csv", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert quick(drives, out).resumed == first.frames - moved.height
    assert quick(drives, out, map="scenario:cut-in").resumed == 0
    assert quick(drives, out, threshold=0.3).resumed == 0
    assert quick(drives, out, Settings.published(), threshold=0.3).resumed == 0
    quick(drives, "fresh", Settings.published(), threshold=0.3)
    assert contents(out) == contents("fresh")


@pytest.fixture(scope="module")
def long_drive(tmp_path_factory):
    """A recording of a dozen chunks, and what a scan in one process makes of it."""
    home = tmp_path_factory.mktemp("long")
    actors = [
        Actor(str(n), 45.0 * (n // 3), LANE * (n % 3 - 1), 20 - n // 3 * 1.5) for n in range(15)
    ]
    record("", straight_road(3), actors, 32).tracks.write_csv(home / "long.csv")
    assert scan(home / "long.csv", home / "out", workers=1, replays=2).conflicts.height > 3
    return home / "long.csv", contents(home / "out")


def test_killed_again_and_again_it_resumes_to_the_same(long_drive, tmp_path):
    path, expected = long_drive
    command = [sys.executable, "-m", "closecall", "scan", path, "--out", tmp_path]
    command += ["--workers", "2", "--replays", "2"]
    for moment, count in ((".work/*-[0-9]*.json", 2), (".work/*-[0-9]*.json", 7), ("*/*-map.*", 1)):
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            while len(list(tmp_path.glob(moment))) < count and process.poll() is None:
                time.sleep(0.005)
            process.kill()
            process.communicate(timeout=60)  # the pipe closes once the workers have gone too
        assert process.returncode == -signal.SIGKILL
        assert not json.loads((tmp_path / "scan.json").read_text())["complete"]
    assert scan(path, tmp_path, workers=2, replays=2).resumed >= 7 * 400
    assert contents(tmp_path) == expected


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(long_drive, tmp_path):
    from distributed import Client, LocalCluster

    path, expected = long_drive
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {
        "dashboard": False, "dashboard_address": "127.0.0.1:0"}}  # fmt: skip
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            if victims and done > total / 5:
                os.kill(victims.pop(), signal.SIGKILL)

        scan(path, tmp_path, scheduler=cluster.scheduler_address, replays=2, progress=kill_one)
    assert not victims
    assert contents(tmp_path) == expected


def test_the_index_ranks_filters_maps_and_links(drives, visit):
    found = quick(drives, "out", replays=2).conflicts
    page = visit(Path("out/index.html"))

    def listed(column):
        return page.locator(f"#conflicts td:nth-child({column})").all_inner_texts()

    assert listed(2) == [f"{value:.2f}" for value in found["criticality"]]
    page.select_option("#kind", "head-on")
    assert listed(4) == ["head-on.parquet"]
    page.click("text=Show all")
    page.wait_for_function(f"document.querySelectorAll('#conflicts tr').length > {found.height}")
    page.click("th[data-key=file] button")
    assert listed(4) == sorted(listed(4), key=lambda name: name == "demo.csv")
    page.fill("#search", "crossing")
    page.click("#conflicts td")
    page.click(".cluster.chosen")
    assert "in one cluster" in page.inner_text("#count")
    page.click("#conflicts a")
    row = found.filter(pl.col("kind") == "crossing").row(0, named=True)
    assert page.inner_text("#time") == f"{row['peak']} s"
    assert page.inner_text("#criticality") == f"{row['criticality']:.2f}"


def test_names_stay_text_in_pages_and_in_csv(tmp_path, monkeypatch, visit):
    monkeypatch.chdir(tmp_path)
    names = {"ego": "=1+1", "car": "</script><b>x"}
    tracks = load("scenario:head-on-50").tracks.with_columns(pl.col("id").replace(names))
    tracks.write_parquet(f"={MARKUP}.parquet")
    Path("@broken.csv").write_text(MARKUP)
    shutil.copy("@broken.csv", os.fsdecode(b"\xff.csv"))
    quick(".", "out", replays=1)
    row = pl.read_csv("out/conflicts.csv").row(0, named=True)
    assert {row["file"], row["ego"], row["other"]} == {f"'={MARKUP}.parquet", "'=1+1", names["car"]}
    assert pl.read_csv("out/failures.csv")["file"].to_list() == ["'@broken.csv", "\\xff.csv"]
    for page in (visit(Path("out/index.html")), visit(Path("out", row["replay"]))):
        assert all(text in page.inner_text("body") for text in (MARKUP, *names.values()))
        assert page.locator("img").count() == 0


def test_recorded_collisions_rank_above_noise_and_overlapping_starts(data, tmp_path):
    crashes = ["DEU_Crit-1_1_T-1", "OSC_PedestrianCollision-1_1_T-1", "ZAM_Urban-3_3_Repair"]
    others = ["format/test_reading_all", "DEU_Ffb-2_1_T-1", "ZAM_Tutorial-1_2_T-1"]
    found = quick([data / "commonroad" / f"{name}.xml" for name in others + crashes], tmp_path)
    assert sorted(Path(file).stem for file in found.conflicts["file"][:3]) == crashes
