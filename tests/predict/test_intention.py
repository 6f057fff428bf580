"""The intention model, and how it learns."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from closecall import InputError, Recording
from closecall.predict import IntentionModel, Recogniser
from closecall.predict.intention import STATES, lateral_tracks
from closecall.predict.lateral import FEATURES, LEFT, RIGHT
from closecall.predict.recogniser import SENSITIVE
from evaluation.ngsim_futures import lane_change_tracks
from evaluation.simulated_drivers import ROAD, STYLES, accuracy, drive, learned
from evaluation.validation import prediction as validate_prediction
from scenes import scene

WEAVER = STYLES["weaves"]


def same(a, b):
    return all(np.allclose(getattr(a, f.name), getattr(b, f.name), rtol=1e-9) for f in fields(a))


def table_of(scenes):
    rows = [(s.time, "me", s.x[0], s.y[0], s.heading[0], 20.0) for s in scenes]
    return pl.DataFrame(rows, ["time", "id", "x", "y", "heading", "speed"], orient="row")


def test_updates_one_at_a_time_equal_the_batch():
    rng, prior = np.random.default_rng(0), IntentionModel._vague()
    seen, states = rng.normal(2, 3, (400, FEATURES)), rng.integers(STATES - 1, size=400)
    stepwise = prior
    for number in range(400):
        one = slice(number, number + 1)
        stepwise = stepwise._updated(seen[one], states[one], states[number - 1] if number else None)
    batch = prior._updated(seen, states)
    assert same(stepwise, batch)
    own = seen[states == 0]
    assert batch.means[0] == pytest.approx(own.mean(axis=0), rel=0.01)
    assert batch.scatters[0] == pytest.approx(np.cov(own.T) * (len(own) - 1), abs=2)


def test_smoothing_is_the_sum_over_all_paths():
    model, likelihoods = IntentionModel.default(), np.random.default_rng(0).random((3, STATES))
    moves, (first, second, third) = model._transitions, likelihoods
    joint = np.einsum("a,ab,bc->abc", model._usual @ moves * first, moves * second, moves * third)
    expected = [joint.sum(axis=axes) / joint.sum() for axes in ((1, 2), (0, 2), (0, 1))]
    assert model._smoothed(likelihoods) == pytest.approx(np.array(expected))


def test_frame_by_frame_it_gives_what_the_batch_filter_does():
    scenes, _ = drive(WEAVER, 2, 0)
    ((_, _, track),) = lateral_tracks(Recording(table_of(scenes), ROAD))
    assert track.crossings[track.crossings > 0].tolist() == [LEFT, RIGHT]
    model, recogniser = IntentionModel.default(), Recogniser()
    batch = model._filtered(model._likelihoods(track.observations)).reshape(-1, 3, 3).sum(axis=2)
    assert np.array([list(recogniser.update(s).values()) for s in scenes]) == pytest.approx(batch)


def test_off_the_lanes_it_keeps():
    recogniser = Recogniser()
    for frame in range(60):  # at a rate that is not the model's
        found = recogniser.update(replace(scene({"y": 50 * (frame > 5)}), time=frame / 30))
    assert found["keep lane"] == 1


def test_online_learning_improves_on_a_simulated_driver():
    test, model = drive(WEAVER, 8, seed=1), learned(drive(WEAVER, 10, seed=0)[0])
    assert model.lane_changes == 10
    plain, balanced = np.subtract(accuracy(model, *test), accuracy(IntentionModel.default(), *test))
    assert plain > 0
    assert balanced > 0.05


def test_a_critical_manoeuvre_is_not_learned():
    assert same(learned(drive(WEAVER, 2, 0)[0], criticality=0.8), IntentionModel.default())


def test_models_are_saved_whole_and_damaged_ones_are_refused(tmp_path):
    model, path = learned(drive(WEAVER, 1, 0)[0]), tmp_path / "m.json"
    model.save(path)
    assert same(IntentionModel.load(path), model)
    content = json.loads(path.read_text())
    for change in ({"version": 2}, {"means": [1]}, {"degrees": [0] * STATES}, {"counts": None}):
        path.write_text(json.dumps(content | change))
        with pytest.raises(InputError, match=r"m\.json"):
            IntentionModel.load(path)


def test_a_model_of_version_1_loads(tmp_path):
    content = {"format": "closecall intention model", "version": 1, "lane_changes": 3}
    content |= {"counts": [[1] * 9] * 9, "means": [[0] * 4] * 9, "strengths": [1] * 9}
    content |= {"degrees": [6] * 9, "scatters": [np.eye(4).tolist()] * 9}
    (tmp_path / "m.json").write_text(json.dumps(content))
    found = Recogniser(IntentionModel.load(tmp_path / "m.json")).update(scene({}))
    assert found["change left"] == pytest.approx(1 / 3)


def test_real_lane_changes_that_it_was_not_trained_on(data):
    fit, report = lane_change_tracks()
    assert same(IntentionModel.learn([fit]), IntentionModel.default())
    guess = validate_prediction.by_model(IntentionModel.default(), SENSITIVE)
    assert validate_prediction.intention_scores(list(lateral_tracks(report)), guess)[0] > 0.84


@pytest.mark.xfail(strict=True, reason="0.847; see docs/prediction.md")
def test_real_lane_changes_reach_the_target(data):
    guess = validate_prediction.by_model(IntentionModel.default(), SENSITIVE)
    report = list(lateral_tracks(lane_change_tracks()[1]))
    assert validate_prediction.intention_scores(report, guess)[0] >= 0.85


def test_the_command(run):
    table_of(drive(WEAVER, 2, 0)[0]).write_csv("drive.csv")
    assert run("learn", "intention", "drive.csv", "--out", "all.json")[0] == 2  # it has no lanes
    assert not Path("all.json").exists()
    lanes = "--markings", "5.25,1.75,-1.75"
    assert run("learn", "intention", "drive.csv", "--out", "all.json", *lanes)[0] == 0
    run("learn", "driver", "drive.csv", "--intention", "all.json", "--out", "me.json", *lanes)
    assert IntentionModel.load("me.json").lane_changes == 2
