"""The commands, run as a user runs them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import closecall
from closecall.cli import terminal

SMALL = Path(__file__).parents[1] / "small.xml"


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout, done.stderr


def test_demo(run):
    code, out, _ = run("demo")
    assert code == 0
    assert "with van" in out
    assert "Way out: brake" in out


@pytest.mark.parametrize("reader", [pl.read_csv, pl.read_parquet, pl.read_json])
def test_assess_writes_the_librarys_table(run, reader):
    name = "out." + reader.__name__.removeprefix("read_")
    code, out, err = run("assess", SMALL, "--ego", "7", "--out", name, "--threads", 2)
    expected = closecall.assess_recording(closecall.load(SMALL), "7")
    assert code == 0
    assert reader(name).cast(expected.schema).equals(expected)
    assert "Peak criticality" in out
    assert err.count("derived from earlier samples") == 1


def test_csv_can_be_piped(run):
    _, out, _ = run("assess", SMALL, "--ego", "planning:7", "--out", "-")
    assert pl.read_csv(out.encode())["ego"].to_list() == ["planning:7"]


def test_a_converted_recording_with_its_map_gives_the_same(run):
    assert "--map" in run("convert", SMALL, "tracks.csv")[2]
    converted = run("assess", "tracks.csv", "--map", SMALL, "--ego", "7", "--out", "-")
    assert converted[:2] == run("assess", SMALL, "--ego", "7", "--out", "-")[:2]


def test_models_measures_and_scenarios(run):
    assert "scenario:slow-truck " in run("scenarios")[1]
    run(
        "assess",
        "scenario:slow-truck",
        "--model",
        "driver",
        "--measures",
        "ttc, thw",
        "--out",
        "a.json",
    )
    recording, driver = closecall.load("scenario:slow-truck"), closecall.Settings.driver()
    expected = closecall.assess_recording(recording, "ego", driver, ["ttc", "thw"])
    assert json.loads(Path("a.json").read_text("utf-8")) == expected.to_dicts()


def test_json_stays_valid_with_infinite_measures(run):
    run("assess", "scenario:following", "--measures", "ttc,pet", "--out", "a.json")
    first = json.loads(Path("a.json").read_text("utf-8"), parse_constant=pytest.fail)[0]
    assert (first["ttc"], first["pet"]) == (None, None)


def test_options_say_what_a_table_does_not(run):
    Path("own.csv").write_text("Bild;Wer;PosX;PosY;Tempo\n0;a;2,25;0;36\n5;a;4,25;0;36\n")
    names = {"frame": "Bild", "id": "Wer", "speed": "Tempo"}
    columns = [part for pair in names.items() for part in ("--column", "=".join(pair))]
    more = "--unit", "speed=km/h", "--rate", 25, "--reference", "front"
    table = pl.read_csv(run("convert", "own.csv", "-", *columns, *more)[1].encode())
    assert table["time", "x", "speed"].rows() == [(0, 0, 10), (0.2, 2, 10)]


def test_config_takes_effect(run):
    Path("short.toml").write_text("horizon = 0.5")
    assert (
        "no hypothesis leads to a collision"
        in run("assess", SMALL, "--ego", "7", "--config", "short.toml")[1]
    )


def test_info(run):
    facts = json.loads(run("info", SMALL, "--json")[1])
    expected = {
        "format": "CommonRoad 2020a",
        "tracks": 2,
        "duration": 0.1,
        "lanes": 1,
        "lane_length": 100,
    }
    assert facts.items() >= expected.items()
    assert "2 (1 car, 1 static)" in run("info", SMALL)[1]


def test_info_lists_the_likely_egos_first(run):
    rows = (f"{t},{name},{t},{9 * k}" for k, name in enumerate([*range(50), "ego"]) for t in (0, 1))
    Path("many.csv").write_text("\n".join(["time,id,x,y", *rows]))
    assert "egos      ego, 0, 1," in run("info", "many.csv")[1]
    assert run("export", "many.csv", "many.xml", "--ego", 7)[0] == 0
    assert "egos      planning:7, " in run("info", "many.xml")[1]


def test_simulate_gives_a_notice_on_the_file_and_on_the_run_once(run):
    cars = ("ego", 0, 0), ("other", 30, 9)  # the other states an acceleration that it lacks
    rows = (f"{k / 10},{name},{k},{y},10,{stated}" for name, y, stated in cars for k in range(5))
    Path("odd.csv").write_text("\n".join(["time,id,x,y,speed,acceleration", *rows]))
    assert run("simulate", "odd.csv", "--supervisor", "off")[2].count("off the change") == 1


def test_simulate_says_that_no_supervisor_watches_a_planning_problem(run):
    assert run("export", "scenario:cut-in", "case.xml", "--ego", "ego")[0] == 0
    command = "simulate", "case.xml", "--ego", "planning:1"
    assert "no supervisor watches" in run(*command)[2]
    assert "no supervisor watches" not in run(*command, "--supervisor", "off")[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((SMALL, "--ego", "99"), "no ego '99'; choose one of 5, 7, planning:7"),
        ((SMALL,), "say with --ego"),
        (("missing.xml", "--ego", "1"), "missing.xml: no such file"),
        ((".", "--ego", "1"), "this is a folder"),
        (("empty.csv", "--ego", "1"), "empty.csv: the file is empty"),
        (("nan.csv", "--ego", "1"), "nan.csv: line 2"),
        (("good.csv", "--map", "good.csv"), "has no lanes"),
        (("good.csv", "--config", "none.toml"), "none.toml: no such file"),
        (("good.csv", "--threads", "0"), "at least 1"),
        (("good.csv", "--measures", "ttx"), "no measure 'ttx'"),
        (("good.csv", "--column", "x"), "as in --column x=PosX"),
        (("good.csv", "--column", "x=PosX"), "no column 'PosX'"),
        (("good.csv", "--format", "waymo"), "choose from table"),
        (("good.csv", "--format", "highd"), "no column frame"),
        (("good.csv", "--origin", "north"), "as in --origin"),
        (("good.csv", "--case", "1"), "leave out --case"),
        (("good.csv", "--out", "good.csv"), "this is an input"),
        (("good.csv", "--out", "out.xls"), "must end in"),
        (("good.csv", "--out", "nowhere/out.csv"), "no folder nowhere"),
    ],
)
def test_bad_input_gets_one_message_and_code_2(run, arguments, words):
    files = {
        "empty.csv": "",
        "nan.csv": "time,id,x,y\n0,1,nan,0",
        "good.csv": "time,id,x,y\n0,1,0,0",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    code, out, err = run("assess", "--out", "out.csv", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


def test_an_id_cannot_steer_the_terminal(run):
    Path("odd.csv").write_text("time,id,x,y\n0,[red]\x1b[2J,0,0")
    assert r"ego [red]\x1b[2J" in run("assess", "odd.csv")[1]


def test_long_runs_show_progress(monkeypatch, capsys):
    clock = iter([10.0, 10.5, 12.0])
    with terminal.progress("Assessing", "frames") as advance, monkeypatch.context() as patch:
        patch.setattr(terminal.time, "monotonic", lambda: next(clock))
        for done in (1, 2, 3):
            advance(done, 4)
    assert capsys.readouterr().err == "Assessing ###############.....  75%  3 of 4 frames\n"


def test_help_cuts_no_summary_short(run):
    code, out, _ = run("--help")
    assert code == 0
    assert "..." not in out.partition("Commands:")[2]


def test_help_loads_nothing_heavy():
    out, _ = python(
        "import sys, closecall.cli.app; print({'numpy', 'polars', 'pydantic'} & set(sys.modules))"
    )
    assert out == "set()\n"


def test_every_public_name_loads():
    assert [
        getattr(closecall, name).__name__.split(".")[-1] for name in closecall.__all__
    ] == closecall.__all__
