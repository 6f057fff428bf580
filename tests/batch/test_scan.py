"""`scan`: what it finds, and that it finds the same however it is run."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from closecall import InputError, Settings, assess_recording, load, scan
from closecall.batch import folder
from closecall.batch.exhaustive import UNCOVERED
from closecall.scenarios.builder import Actor, record, straight_road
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
    assert conflicts["impact_time"][0] == pytest.approx(load(f"scenario:{name}").duration, abs=0.11)


def test_new_columns_follow_the_released_ones_and_severity_ranks(drives):
    found = quick(drives, "out")
    table = pl.read_csv("out/conflicts.csv")
    assert table.columns == found.conflicts.columns
    assert table.columns[18:21] == ["delta_v", "replay", "severity"]
    assert table["severity"].is_sorted(descending=True)
    assert table["file"][0] == "in/deeper/head-on.parquet"
    assert table["latitude"].null_count() == table.height


def test_conflicts_in_degrees_have_their_place_on_earth(tmp_path):
    tracks = load("scenario:head-on-50").tracks
    degrees = {"latitude": pl.col("y") / 110_574 + 0.5, "longitude": pl.col("x") / 111_315 - 78}
    tracks.select("time", "id", **degrees).write_csv(tmp_path / "a.csv")
    row = quick(tmp_path / "a.csv", tmp_path / "out").conflicts.row(0, named=True)
    truth = tracks.filter(id=row["ego"], time=row["peak"]).select(**degrees).row(0)
    assert (row["latitude"], row["longitude"]) == pytest.approx(truth, abs=1e-6)


def test_a_tracking_fault_is_an_artefact_and_raw_tracks_keep_it(tmp_path):
    times = np.arange(60) / 10
    twice = Actor("twin", 0.3, 0.1, 10).track(times[20:40])
    pl.concat([Actor("a", 0, 0, 10).track(times), twice]).write_csv(tmp_path / "a.csv")
    found = quick(tmp_path / "a.csv", tmp_path / "out")
    assert found.conflicts.is_empty()
    assert found.artefacts["ego", "other", "candidate"].rows() == [("twin", "a", "duplicate")]
    assert pl.read_csv(tmp_path / "out/artefacts.csv")["reason"].equals(found.artefacts["reason"])
    assert "duplicates were merged: twin" in (tmp_path / "out/scan.json").read_text()
    raw = quick(tmp_path / "a.csv", tmp_path / "out", tracks="raw")
    assert raw.artefacts["candidate"].to_list() == ["overlap"]


def test_each_case_of_a_file_is_scanned_by_itself(tmp_path):
    cut_off = load("scenario:head-on-50").tracks.filter(
        pl.col("time") <= pl.col("time").max() - 0.5
    )
    cases = pl.concat(cut_off.with_columns(case_id=number) for number in (1, 2, 3))
    cases.write_csv(tmp_path / "a.csv")
    found = quick(tmp_path / "a.csv", tmp_path / "out").conflicts
    assert found["evidence"].to_list() == ["unresolved"] * 3
    assert sorted(ego[0] for ego in found["ego"]) == ["1", "2", "3"]
    exposure = json.loads((tmp_path / "out/scan.json").read_text())["exposure"]
    assert exposure["hours"] == pytest.approx(3 * cut_off["time"].max() / 3600)


def test_companions_are_read_with_their_recording_and_not_alone(tmp_path):
    tracks = load("scenario:pedestrian-far-side-40").tracks.select(
        track_id=pl.when(type="car").then(pl.lit("1")).otherwise(pl.lit("P1")),
        frame_id=(pl.col("time") * 10).round().cast(int),
        timestamp_ms=(pl.col("time") * 1000).round().cast(int),
        agent_type="type",
        x="x",
        y="y",
        vx=pl.col("speed") * pl.col("heading").cos(),
        vy=pl.col("speed") * pl.col("heading").sin(),
    )
    tracks.filter(track_id="1").write_csv(tmp_path / "vehicle_tracks_000.csv")
    tracks.filter(track_id="P1").write_csv(tmp_path / "pedestrian_tracks_000.csv")
    (tmp_path / "meta_data.csv").write_text("id,frameRate_hz\n000,10\n")
    (tmp_path / "a.rou.xml").write_text("<routes/>")
    found = quick(tmp_path, tmp_path / "out")
    assert (found.files, found.failures.height, len(found.skipped)) == (1, 0, 3)
    assert found.conflicts["kind"].to_list() == ["pedestrian"]


def test_exposure_and_rates(run):
    tracks = load("scenario:head-on-50").tracks
    times = np.r_[0:100, 300:361] / 10  # with a gap of 20 s
    bystanders = Actor("far", 0, 90, 5), Actor("walker", 0, 50, 1, type="pedestrian")
    pl.concat([tracks, *(a.track(times) for a in bystanders)], how="diagonal").write_csv("a.csv")
    _, out, _ = run("scan", "a.csv", "--out", "out", "--replays", 0)
    facts = json.loads(Path("out/scan.json").read_text())
    assert facts["exposure"]["hours"] == pytest.approx(0.01)
    assert facts["exposure"]["vehicle_hours"] * 3600 == pytest.approx(2 * tracks["time"][-1] + 15.9)
    assert facts["exposure"]["road_users"] == 4
    rates = {row["kind"]: list(row["per_hour"].values()) for row in facts["rates"]}
    assert rates["head-on"] == pytest.approx([100, -100 * np.log(0.975), 557.164], rel=1e-5)
    assert rates["crossing"] == pytest.approx([0, 0, -100 * np.log(0.025)], rel=1e-5)
    assert "100 (2.53 to 557)" in out


def test_an_exhaustive_scan_has_the_same_conflicts_and_lists_the_other_stretches(drives):
    # It brakes in good time, but the published model's hypotheses need not.
    actors = [Actor("a", 0, 0, 14, braking=(0.0, 2.0)), Actor("b", 54.5, 0)]
    record("", straight_road(1), actors, 8).tracks.write_csv(drives / "queue.csv")
    options = {"settings": Settings.published(), "threshold": 0.1}
    screened, whole = quick(drives, "a", **options), quick(drives, "b", exhaustive=True, **options)
    assert whole.conflicts.equals(screened.conflicts)
    others = whole.artefacts.filter(reason=UNCOVERED)
    assert whole.artefacts.filter(pl.col("reason") != UNCOVERED).equals(screened.artefacts)
    assert set(others["file"]) <= {"in/queue.csv", "in/demo.csv"}
    table = assess_recording(load(drives / "queue.csv"), "a", tracks="smoothed")
    times = table.filter(pl.col("criticality") >= 0.1)["time"]
    start, end = others.filter(file="in/queue.csv")["start", "end"].row(0)
    assert start <= times[0] < times[-1] <= end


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
    found = quick(tmp_path / "a.csv", tmp_path / "out").conflicts
    assert found.select("kind", "contact").rows() == [("crossing", False)]
    assert found["pet"][0] == pytest.approx(0.37, abs=0.01)
    assert quick(tmp_path / "a.csv", tmp_path / "out", threshold=0.99).conflicts.is_empty()


def test_a_pair_that_calms_down_has_two_conflicts(tmp_path):
    once = load("scenario:head-on-50").tracks
    again = once.with_columns(pl.col("time") + 20)
    pl.concat([once, again]).write_csv(tmp_path / "twice.csv")
    ends = quick(tmp_path / "twice.csv", tmp_path / "out").conflicts["impact_time"].sort()
    assert ends.to_list() == pytest.approx([once["time"][-1], again["time"][-1]], abs=0.11)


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
    found = quick(drives / "crowd.csv", "out", greedy, exhaustive=True)
    assert "fewer hypotheses" in found.failures["reason"].item()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"paths": "absent"}, "no such file"),
        ({"threshold": 0}, "threshold"),
        ({"tracks": "neat"}, "no tracks"),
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
    Path("out/conflicts.csv").write_text(f"file,replay\na,replays/{'a' * 16}.html\nb,notes.txt\n")
    mine = ["replays/my notes.html", f"replays/{'b' * 16}.html", "artefacts.csv", "notes.txt"]
    for name in (*mine, f"replays/{'a' * 16}.html"):
        Path("out", name).write_text("mine")
    for _ in range(2):
        assert quick(drives, "out").files == 3
        assert all(Path("out", name).read_text() == "mine" for name in mine)
    assert not Path(f"out/replays/{'a' * 16}.html").exists()
    assert [path.name for path in Path("out").glob("artefacts-*")] == ["artefacts-2.csv"]


def test_it_deletes_only_what_it_wrote(drives):
    page = quick(drives, "out", replays=1).conflicts["replay"][0]
    mine = [Path(f"out/{inner}/0123456789abcdef.json") for inner in ("replays", ".work")]
    mine.append(Path("out/replays/0123456789abcdef.html"))
    for path in mine:
        path.write_text("mine")
    quick(drives, "out", threshold=0.3)
    assert all(path.exists() for path in mine)
    assert not Path("out", page).exists()


def test_results_beside_the_recordings_do_not_hide_them(drives):
    Path("data").mkdir()
    drives.rename("data/in")
    assert quick("data", "data", replays=1).files == 3
    for out in ("data", "elsewhere"):
        again = quick("data", out)
        assert (again.files, again.failures.height, again.skipped) == (3, 0, ())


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


def test_the_index_ranks_filters_maps_and_links(drives, visit):
    found = quick(drives, "out", replays=2).conflicts
    page = visit(Path("out/index.html"))

    def listed(column):
        return page.locator(f"#conflicts td:nth-child({column})").all_inner_texts()

    assert listed(2) == [f"{value:.2f}" for value in found["severity"]]
    page.select_option("#kind", "head-on")
    assert listed(5) == ["head-on.parquet"]
    page.click("text=Show all")
    page.wait_for_function(f"document.querySelectorAll('#conflicts tr').length > {found.height}")
    page.click("th[data-key=name] button")
    assert listed(5) == ["crossing.csv", "demo.csv", "head-on.parquet"]
    page.select_option("#evidence", "evasion")
    assert (listed(5), listed(8)) == (["demo.csv"], ["ego brakes, 7.5"])
    page.select_option("#evidence", "")
    rate = json.loads(Path("out/scan.json").read_text())["rates"][0]["per_hour"]["rate"]
    assert f"per hour\t{rate:,.0f} (" in page.inner_text("#rates")
    page.fill("#search", "crossing")
    page.click("#conflicts td")
    page.click(".cluster.chosen")
    assert "in one cluster" in page.inner_text("#count")
    page.click("#conflicts a")
    row = found.filter(pl.col("kind") == "crossing").row(0, named=True)
    assert page.inner_text("#time") == f"{row['peak']} s"
    assert page.inner_text("#criticality") == f"{row['criticality']:.2f}"
    assert f"They collide at {row['impact_time']:.2f} s." in page.inner_text("#story")


def test_the_index_tells_files_of_one_name_apart_and_draws_their_tracks(tmp_path, visit):
    for site in ("north", "south"):
        (tmp_path / site / "day").mkdir(parents=True)
        demo().tracks.write_csv(tmp_path / site / "day/a.csv")
    quick(tmp_path, tmp_path / "out")
    page = visit(tmp_path / "out/index.html")
    assert page.locator("td.name").all_inner_texts() == ["north/day/a.csv", "south/day/a.csv"]
    assert page.locator("#map .track").count() == len(demo().ids)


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
    found = quick(data / "commonroad", tmp_path)
    assert sorted(Path(file).stem for file in found.conflicts["file"][:3]) == crashes
