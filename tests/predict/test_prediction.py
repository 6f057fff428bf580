"""Process models, the filter over behaviours, and prototypes."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from closecall import InputError, Recording, Road, assess, load
from closecall.predict import Predictor, Prototypes
from closecall.predict.behaviours import Belief, Option
from closecall.predict.process import MODELS
from closecall.scenarios.builder import LANE, Actor, crossroads, record
from closecall.world.reference_path import path_along
from evaluation.ngsim_futures import scenes_for
from evaluation.validation import prediction as validate_prediction
from scenes import THREE_LANES, bend, moved, scene

JUNCTION = crossroads(30, 9)


def forecast(traffic, model="kinematic", name="ego", horizon=5):
    return Predictor(model).update(traffic).forecast(horizon)[name]


def beliefs(predictor, name):
    return {b.name: b.probability for b in predictor.forecast(0.1, [name])[name].behaviours}


def turning_left(predictor, name):
    """The probability, given that it keeps to its lanes or prototypes."""
    kept = {words: p for words, p in beliefs(predictor, name).items() if "leave" not in words}
    return sum(p for words, p in kept.items() if words.startswith("turn left")) / sum(kept.values())


@pytest.mark.parametrize("model", MODELS)
def test_a_steady_car_goes_on_and_its_uncertainty_grows(model):
    found = forecast(scene({"speed": 20}), model)
    assert found.likeliest.poses[-1] == pytest.approx([100, 0, 0], abs=0.01)
    assert sum(each.probability for each in found.behaviours) == pytest.approx(1)
    assert (np.diff(np.linalg.eigvalsh(found.likeliest.covariances), axis=0) > 0).all()


def test_constant_acceleration_with_curvature_is_an_arc_that_ends_at_rest():
    poses = forecast(
        scene({"speed": 10, "yaw_rate": 0.2, "acceleration": -2.5}), "turn"
    ).likeliest.poses
    turn = 10**2 / (2 * 2.5) / 50
    assert poses[-1] == pytest.approx([50 * np.sin(turn), 50 * (1 - np.cos(turn)), turn])


@pytest.mark.parametrize("model", ["frenet", "kinematic", "dynamic"])
@pytest.mark.parametrize("speed", [3, 15, 45])
def test_the_others_follow_bends_and_change_lanes(model, speed):
    radius = max(speed**2 / 2, 60)
    found = forecast(
        scene({"speed": speed, "yaw_rate": speed / radius}, road=bend(radius)), model, horizon=6.5
    )
    for each, lane in zip(found.behaviours, (0, 1, -1), strict=True):
        x, y, _ = each.poses[-1]
        assert radius - np.hypot(x, y - radius) == pytest.approx(lane * LANE, abs=0.75), each.name


def test_a_slower_leader_slows_the_forecast():
    free, following = (forecast(scene({"speed": 20}, {"x": x, "speed": 10})) for x in (-30, 30))
    assert following.likeliest.poses[-1, 0] < free.likeliest.poses[-1, 0] - 10


def test_reversing_walking_and_standing():
    traffic = scene(
        {"speed": -2},
        {"types": "pedestrian", "y": 9, "speed": 1},
        {"types": "static", "x": 30, "speed": 5},
    )
    found = Predictor().update(traffic).forecast(4)
    ends = [found[name].likeliest.poses[-1] for name in traffic.ids]
    assert np.array(ends) == pytest.approx(np.array([[-8, 0, 0], [4, 9, 0], [30, 0, 0]]), abs=0.01)


def test_forecasts_move_with_the_scene():
    here = scene({"speed": 9, "x": 8}, {"x": 25, "speed": 6}, road=JUNCTION)
    for a, b in zip(
        *(forecast(s).behaviours for s in (here, moved(here, 4e5, 5e6, 0.0))), strict=True
    ):
        assert (b.name, b.probability) == (a.name, pytest.approx(a.probability))
        assert b.poses - (4e5, 5e6, 0) == pytest.approx(a.poses, abs=1e-3)


def test_the_autonomous_rule_is_the_product_of_the_likelihoods():
    way = path_along(np.array([[0.0, 0], [9, 0]]), 0.0)
    options = [Option("", side, way, 0.0, 0.5, np.log(fit)) for side, fit in ((0, 0.2), (1, 0.6))]
    belief = Belief.first(options).updated(options, 0.4, transitions=False)
    assert belief.probabilities == pytest.approx([0.1, 0.9])


def test_a_lane_change_is_believed_and_transitions_make_that_sooner():
    recording = record("", THREE_LANES, [Actor("ego", 0, 0, 20, swerve=(6, 4, LANE))], 12)
    times = {}
    for transitions in (True, False):
        predictor = Predictor(transitions=transitions)
        series = [
            beliefs(predictor.update(recording.scene(t, "ego")), "ego")
            for t in recording.times("ego")
        ]
        times[transitions] = next(
            (n / 10 for n, b in enumerate(series) if b.get("change left", 0) > 0.5), 99
        )
        assert series[50]["keep lane"] > 0.9 < series[-1]["keep lane"]
    assert 6 < times[True] < 8  # it crosses at 8 s
    assert times[True] < times[False]


def test_each_branch_of_a_fork_is_a_behaviour():
    recording = record("", JUNCTION, [Actor("ego", 0, 0, 5, turn=(21, 9, np.pi / 2))], 6)
    before, after = (Predictor().replay(recording, time, "ego") for time in (2, 5))
    believed = beliefs(before, "ego")
    assert believed["turn left"] == pytest.approx(believed["keep lane"], abs=0.05)
    assert turning_left(before, "ego") == pytest.approx(0.5, abs=0.1)
    assert after.forecast(4)["ego"].likeliest.poses[-1, [0, 2]] == pytest.approx(
        [30, np.pi / 2], abs=0.5
    )


def test_filters_come_and_go_and_time_must_rise():
    predictor = Predictor().update(scene({}, {"x": 9}))
    assert list(predictor.update(dataclasses.replace(scene({}), time=0.1)).forecast()) == ["ego"]
    with pytest.raises(InputError, match="later"):
        predictor.update(scene({}))


def test_beliefs_weight_the_criticality_engine():
    traffic = scene({"speed": 25}, {"x": 18, "y": LANE, "speed": 17})
    staying, coming = (assess(traffic, lane_changes={"1": (0.0, p)}) for p in (0.001, 0.9))
    assert coming.criticality > 0.3 > 10 * staying.criticality
    fan = coming.hypotheses("1")
    assert fan.probabilities @ [
        "right lane" in words for words in fan.descriptions
    ] == pytest.approx(0.9)
    assert assess(traffic, lane_changes=Predictor().update(traffic).lane_changes).criticality < 0.1


def traffic_through_the_junction(road=JUNCTION):
    turning = [Actor(f"t{n}", -n / 3, 0.4, 6, turn=(21 + n / 3, 9, np.pi / 2)) for n in range(4)]
    straight = [Actor(f"s{n}", -n / 3, -0.9, 6) for n in range(3)]
    return record("", road, [*turning, *straight, Actor("parked", 5, 9)], 9)


def test_learning_tells_of_every_file_and_of_tracks_that_it_leaves_out(run, monkeypatch):
    monkeypatch.setattr("closecall.predict.prototypes._MOST_TRACKS", 8)
    for name in ("a.csv", "b.csv"):
        traffic_through_the_junction().tracks["time", "id", "x", "y"].write_csv(name)
    code, _, notes = run("learn", "prototypes", "a.csv", "b.csv", "--out", "p.json")
    assert code == 0
    assert "one in 2 of the 14 tracks" in notes
    assert notes.count("note: a.csv: ") == notes.count("note: b.csv: ") > 0


def test_prototypes_are_found_matched_and_kept(tmp_path):
    recording = traffic_through_the_junction()
    jumping = recording.tracks.filter(pl.col("id") == "s0").with_columns(
        id=pl.lit("jumps"), y=(pl.col("time") > 3) * 30.0
    )
    Prototypes.learn([Recording(pl.concat([recording.tracks, jumping]), JUNCTION)]).save(
        tmp_path / "p.json"
    )
    prototypes = Prototypes.load(tmp_path / "p.json")
    assert sorted(prototypes.counts) == [3, 4]
    predictor = Predictor(prototypes=prototypes).replay(recording, 2, "t0")
    assert turning_left(predictor, "t1") > 0.7 > 0.5 > turning_left(predictor, "s1")
    elsewhere = moved(recording.scene(2, "t0"), 500, 300, 0.0)
    assert "go straight" in beliefs(Predictor(prototypes=prototypes).update(elsewhere), "t1")
    with pytest.raises(InputError, match="another"):
        Predictor(prototypes=prototypes).update(scene({}))


def test_prototypes_of_version_1_load_and_damaged_ones_are_refused(tmp_path):
    content = {
        "format": "closecall prototypes",
        "version": 1,
        "landmark": [0, 0, 0, 0],
        "counts": [2],
    }
    content["paths"] = [[[0, 0], [1, 0], [2, 0]]]
    path = tmp_path / "p.json"
    path.write_text(json.dumps(content))
    assert Prototypes.load(path).paths[0].shape == (3, 2)
    for change in (
        {"version": 2},
        {"format": "x"},
        {"counts": []},
        {"paths": 3},
        {"paths": [[[0, 0]]]},
    ):
        path.write_text(json.dumps(content | change))
        with pytest.raises(InputError, match=r"p\.json"):
            Prototypes.load(path)


def test_on_ngsim_it_beats_constant_velocity(data):
    own, plain = validate_prediction.position_errors(scenes_for("report")[::4], "kinematic")
    assert own[2] < 0.9 * plain[2]


def test_at_lankershim_prototypes_beat_the_majority_guess(data):
    recordings = [load(path) for path in data.glob("ngsim/scenes/*Lanker*")]
    guesses = (validate_prediction.turn_guesses(recordings, held) for held in recordings)
    truth, guess = np.vstack([np.reshape(list(each), (-1, 2)) for each in guesses]).T
    assert np.mean(truth == guess) > 1 - truth.mean() > 0.9


def test_the_commands(run):
    traffic_through_the_junction(Road()).tracks.write_csv("drive.csv")
    assert (
        "2 prototypes of 7"
        in run("learn", "prototypes", "drive.csv", "--out", "p.json", "--plot", "p.png")[1]
    )
    out = run(
        "predict", "drive.csv", "--time", 2, "--prototypes", "p.json", "--json", "--plot", "f.png"
    )[1]
    assert json.loads(out)["objects"]["t0"][0]["name"] == "turn left"
    code, out, _ = run(
        "predict", "scenario:cut-in", "--time", 2.6, "--ego", "other", "--out", "f.csv"
    )
    assert (code, "The intention of other: change right" in out) == (0, True)
    expected = Predictor().replay(load("scenario:cut-in"), 2.6, "other").forecast()["ego"]
    assert pl.read_csv("f.csv")["x"][50] == expected.behaviours[0].poses[50, 0]
    assert Path("p.png").stat().st_size * Path("f.png").stat().st_size
    assert (
        run("predict", "drive.csv", "--horizon", 99)[0]
        == run("predict", "drive.csv", "--prototypes", "f.csv")[0]
        == 2
    )
