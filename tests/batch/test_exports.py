"""`scan --export`, and the way from a tracker's table to a closed-loop test."""

import json
from pathlib import Path

import polars as pl
import pytest

from closecall import InputError, load, scan
from closecall.scenarios.demo_junction import junction

SCENARIOS = ["scenario:cut-in", "scenario:pedestrian-steps-out", "scenario:wall"]


def contents(out):
    return {p.relative_to(out): p.read_bytes() for p in out.rglob("*") if p.is_file()}


def quick(out, **options):
    return scan(SCENARIOS, out, workers=1, replays=0, **options)


def test_resuming_gives_the_same_bytes(tmp_path):
    found = quick(tmp_path / "a", export="xosc", export_worst=2)
    assert found.conflicts["export"].is_null().to_list() == [False, False, True]
    quick(tmp_path / "b", export="commonroad")
    quick(tmp_path / "b", export="xosc", export_worst=2)
    (tmp_path / "b" / found.conflicts["export"][0]).with_suffix(".xodr").unlink()
    quick(tmp_path / "b", export="xosc", export_worst=2)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_only_the_scans_own_exports_are_deleted(tmp_path):
    quick(tmp_path, export="commonroad")
    mine = tmp_path / "exports" / "0123456789abcdef.xml"
    mine.write_text("mine")
    quick(tmp_path)
    assert list(mine.parent.iterdir()) == [mine]


def test_exports_are_not_scanned_again(tmp_path):
    load("scenario:wall").tracks.write_csv(tmp_path / "wall.csv")
    for _ in range(2):
        assert scan(tmp_path, tmp_path / "found", replays=0, export="commonroad").files == 1


def test_an_export_stays_within_its_case(tmp_path):
    tracks = load("scenario:head-on-50").tracks
    pl.concat(tracks.with_columns(case_id=case) for case in (1, 2)).write_csv(tmp_path / "two.csv")
    found = scan(tmp_path / "two.csv", tmp_path / "found", replays=0, export="commonroad")
    assert [len(load(tmp_path / "found" / n).egos) for n in found.conflicts["export"]] == [2, 2]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="xosc, commonroad"):
        quick(tmp_path, export="osc")


def test_the_index_links_to_the_files(tmp_path, visit):
    quick(tmp_path, export="xosc", export_worst=1)
    links = visit(tmp_path / "index.html").locator("td.export a").all()
    linked = {tmp_path / link.get_attribute("href") for link in links}
    assert len(linked) == 2
    assert linked == set((tmp_path / "exports").iterdir())


def test_from_a_noisy_table_to_a_run_with_the_supervisor(run):
    junction().tracks.write_csv("tracker.csv")
    options = "--out", "found", "--replays", 0, "--export", "commonroad", "--export-worst", 1
    assert run("scan", "tracker.csv", *options)[0] == 0
    worst = pl.read_csv("found/conflicts.csv").row(0, named=True)
    evader, pair = str(worst["evader"]), {str(worst["ego"]), str(worst["other"])}
    problem = load(Path("found", worst["export"]))
    assert pair - set(problem.ids) == {evader}
    assert problem.egos[-1] == f"planning:{evader}"

    # The supervisor needs a driver to watch, and so the evader's track stays in.
    stretch = "--start", worst["start"] - 4, "--end", worst["end"] + 3
    assert run("export", "tracker.csv", "case.xml", *stretch)[0] == 0
    options = "--ego", evader, "--supervisor", "on", "--json", "--out", "run.csv"
    code, out, _ = run("simulate", "case.xml", *options)
    assert code == 0
    assert not json.loads(out)["collision"]
    assert json.loads(out)["duration"] > 6
    assert pair - set(load("run.csv").ids) == {evader}
