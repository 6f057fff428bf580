"""Conformal calibration of corridors."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from closecall import Calibration, InputError, InputWarning, Recording, safety_corridor
from evaluation.validation.town_corridors import measured
from scenes import scene

TRAFFIC = scene({}, {"x": 30, "speed": 9}, road=None)


def wanderers(seed, wildness, count=150):
    """Cars far apart, whose velocities walk at random for 2 s."""
    rng, times = np.random.default_rng(seed), np.arange(21) / 10
    steps = rng.normal(0, wildness, (count, 21, 2)).cumsum(axis=1) @ [1, 1j] + 20
    places = steps.cumsum(axis=1) / 10 + 500j * np.arange(count)[:, None]
    columns = {"time": np.tile(times, count), "id": np.arange(count).repeat(21).astype(str)}
    columns |= {"x": places.real.ravel(), "y": places.imag.ravel(), "heading": 0.0}
    return Recording(pl.DataFrame(columns | {"type": "car", "speed": steps.real.ravel()}))


def area(**options):
    return safety_corridor(TRAFFIC, horizon=1, **options).intervals[0].polygon("1").area


def stored(tmp_path, **changes):
    content = {"format": "closecall calibration", "version": 1}
    content["scores"] = {"moving vehicles": [[0.1 * n for n in range(1, 20)]]}
    (tmp_path / "c.json").write_text(json.dumps(content | changes))
    return tmp_path / "c.json"


@pytest.mark.parametrize(("wildness", "low", "high"), [(0.9, 0.0, 0.75), (0.1, 0.99, 1.0)])
@pytest.mark.filterwarnings("ignore::closecall.InputWarning")
def test_it_brings_the_coverage_to_what_is_stated(wildness, low, high):
    calibration = Calibration.learn([wanderers(0, wildness)], horizon=1)
    before, after = (
        np.mean(measured([wanderers(1, wildness)], calibration=c)["cars", 0.1, 0], axis=0)[0]
        for c in (None, calibration)
    )
    assert low <= before <= high
    assert after == pytest.approx(0.9, abs=0.07)


def test_version_1_opens_and_the_rank_is_the_conformal_one(tmp_path):
    calibration = Calibration.load(stored(tmp_path))
    assert area(risk=0.5, calibration=calibration) == pytest.approx(area())  # the tenth of 19 is 1
    assert area(risk=0.05, calibration=calibration) > area(risk=0.1, calibration=calibration)
    calibration.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(
        stored(tmp_path).read_text()
    )


def test_too_few_scores_are_told_and_never_shrink_a_polygon(tmp_path):
    calibration = Calibration.load(stored(tmp_path))
    with pytest.warns(InputWarning, match="moving vehicles from second 1"):
        rarer = area(risk=0.04, calibration=calibration)
    assert rarer >= area(risk=0.05, calibration=calibration) - 1e-9
    with pytest.warns(InputWarning, match="from second 2"):
        later = safety_corridor(TRAFFIC, horizon=2, calibration=calibration).intervals[1]
    plain = safety_corridor(TRAFFIC, horizon=2).intervals[1]
    assert later.polygon("1").area == pytest.approx(plain.polygon("1").area)


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"format": "closecall prototypes"},
        {"scores": []},
        {"scores": {"ghosts": [[1]]}},
        {"scores": {"moving vehicles": 3}},
        {"scores": {"moving vehicles": [[]]}},
        {"scores": {"moving vehicles": [[2, 1]]}},
        {"scores": {"moving vehicles": [[0, 1]]}},
    ],
)
def test_damaged_files_are_refused(tmp_path, change):
    with pytest.raises(InputError, match=r"c\.json"):
        Calibration.load(stored(tmp_path, **change))


def test_bad_input(tmp_path):
    with pytest.raises(InputError, match="likeliest"):
        area(likeliest=True, calibration=Calibration.load(stored(tmp_path)))
    with pytest.raises(InputError, match="horizon"):
        Calibration.learn([], horizon=0.5)
    with pytest.raises(InputError, match="tracked for"):
        Calibration.learn([Recording(wanderers(0, 1, 3).tracks.filter(pl.col("time") < 0.5))])


def test_the_commands(run):
    wanderers(0, 0.9, 30).tracks.write_csv("drive.csv")
    code, out, _ = run("learn", "calibration", "drive.csv", "--out", "c.json", "--horizon", 2)
    assert (code, "60 of moving vehicles" in out) == (0, True)
    given = "corridor", "drive.csv", "--ego", 0, "--time", 1, "--out"
    assert run(*given, "plain.geojson", "--horizon", 1)[0] == 0
    assert run(*given, "own.geojson", "--horizon", 1, "--calibration", "c.json")[0] == 0
    assert Path("plain.geojson").read_text() != Path("own.geojson").read_text()
    _, _, notes = run(*given, "-", "--calibration", "c.json", "--tracks", "filtered")
    assert "too few scores of moving vehicles from second 3" in notes
    assert run(*given, "-", "--calibration", "c.json", "--model", "turn")[0] == 2
    assert run("learn", "prototypes", "drive.csv", "--out", "p.json", "--horizon", 2)[0] == 2
