"""`clean` and the causal filter, against tracks whose truth is known."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from closecall import InputError, Recording, assess_recording, clean, load
from closecall.scenarios.builder import LANE, Actor, straight_road
from closecall.scenarios.tracker_noise import NOISES, TrackerNoise, tracked
from closecall.tracking.estimation import estimated, is_noise_free
from evaluation.validation.conflicts import state_errors
from evaluation.validation.tracking import passes

STOP = Actor("a", 0, 0, 15, 0.7, braking=(4.0, 8.0))
BESIDE = Actor("a", 0, 0, 12), Actor("b", 1, LANE, 12)
EITHER_NOISE = pytest.mark.parametrize("noise", [NOISES["none"], NOISES["5 cm"]])


def truth_of(*actors, duration=10, rate=10):
    times = np.arange(duration * rate + 1) / rate
    return pl.concat([actor.track(times) for actor in actors])


def seen(truth, noise=NOISES["5 cm"], seed=0):
    return tracked(truth, noise, np.random.default_rng(seed))


def only(name, start=-np.inf, end=np.inf):
    return (pl.col("id") == name) & pl.col("time").is_between(start - 1e-9, end + 1e-9)


def changed(table, where, **columns):
    return table.with_columns(
        pl.when(where).then(value).otherwise(name).alias(name) for name, value in columns.items()
    )


def misses(recording, truth):
    """Metres from the truth, in each of its rows; they must all be there."""
    both = truth.join(recording.tracks, on=["time", "id"])
    assert both.height == truth.height == recording.tracks.height
    return np.hypot(both["x"] - both["x_right"], both["y"] - both["y_right"]).to_numpy()


def repairs(recording):
    return set(recording.repairs["repair", "id", "into"].rows())


@pytest.mark.parametrize("rate", [5, 10, 30])
def test_an_emergency_stop_survives_roadside_noise(rate):
    truth = truth_of(STOP, rate=rate)
    cleaned = clean(Recording(seen(truth, NOISES["roadside"])))
    speed, heading = state_errors(cleaned, truth)
    assert np.sqrt(np.mean(speed**2)) < 0.3
    assert heading.max() < 10
    assert cleaned.tracks["acceleration"].min() == pytest.approx(-8, abs=1.5)
    assert cleaned.tracks.filter(pl.col("time") > 7)["speed"].abs().max() < 0.3


@pytest.mark.parametrize("tracks", ["filtered", "smoothed"])
def test_standard_deviations_match_the_errors(tracks):
    truth = truth_of(*(Actor(str(n), 0, 10 * n, 8 + n) for n in range(10)))
    result = estimated(Recording(seen(truth, NOISES["roadside"])), tracks).tracks
    both = result.join(truth, on=["time", "id"]).filter(pl.col("time") > 1)
    for name, sd in (("x", "position_sd"), ("speed", "speed_sd"), ("heading", "heading_sd")):
        assert 0.3 < ((both[name] - both[f"{name}_right"]) / both[sd]).std() < 1.3, name


@pytest.mark.parametrize("tracks", ["filtered", "smoothed"])
@pytest.mark.parametrize("digits", [12, 2])
def test_noise_free_tracks_stay_as_they_are(tracks, digits):
    turning = Actor("b", 0, 20, 6, turn=(10, 12, 1.5))
    truth = truth_of(STOP, turning, Actor("c", 0, -20, 20, swerve=(2, 1.6, 3)))
    recording = Recording(truth.with_columns(pl.col("x", "y").round(digits)))
    result = estimated(recording, tracks)
    settled = pl.col("time") > (1.5 if digits == 2 else -1)  # until rounding is told from noise
    given = recording.tracks.filter(settled)
    assert_frame_equal(result.tracks.filter(settled)[given.columns], given, abs_tol=1e-9)
    assert result.tracks.filter(settled)["position_sd"].max() == 0
    assert result.repairs.is_empty()


def test_cleaned_tracks_are_not_mistaken_for_a_simulators(tmp_path):
    cleaned = clean(Recording(seen(truth_of(STOP))))
    assert not is_noise_free(Recording(cleaned.tracks))
    assert is_noise_free(Recording(truth_of(STOP)))


def test_the_filter_uses_no_later_sample():
    late = truth_of(Actor("late", -50, 9, 9, type="truck")).filter(pl.col("time") > 2)
    table = pl.concat([seen(truth_of(STOP), NOISES["roadside"]), seen(late, seed=1)])
    table = changed(table, only("late", 5, 5), x=pl.col("x") + 6, type=pl.lit("car"))
    whole = estimated(Recording(table), "filtered").tracks
    for end in (0.3, 2.5, 5.0, 5.1, 7.0):
        early = pl.col("time") <= end + 1e-9
        assert_frame_equal(
            estimated(Recording(table.filter(early)), "filtered").tracks, whole.filter(early)
        )


def test_the_filter_follows_a_stop_and_does_not_roll_back():
    truth = truth_of(STOP)
    result = estimated(Recording(seen(truth)), "filtered")
    assert abs(state_errors(result, truth)[0][10:]).max() < 1.8
    assert result.tracks["speed"].min() > -0.4


def test_a_radars_speeds_are_used_and_wrong_ones_are_not():
    truth = truth_of(Actor("a", 0, 0, 15, braking=(4.0, 3.0)))
    table = seen(truth, TrackerNoise(0.5, 0.1, memory=0.2))
    errors = {
        factor: state_errors(clean(Recording(table.with_columns(truth["speed"] * factor))), truth)[
            0
        ]
        for factor in (1, 2)
    }
    alone = state_errors(clean(Recording(table)), truth)[0]
    assert errors[1].std() < alone.std() / 4
    assert np.sqrt(np.mean(errors[2] ** 2)) < 0.7


def test_the_filter_sees_braking_at_once_in_a_radars_speeds():
    truth = truth_of(Actor("a", 0, 0, 15, braking=(4.0, 3.0)))
    table = seen(truth, TrackerNoise(0.3, 0.1, memory=0.5))

    def filtered(factor):
        recording = Recording(table.with_columns(truth["speed"] * factor))
        return estimated(recording, "filtered").tracks.join(truth, on="time")

    braking = filtered(1.06).filter(pl.col("acceleration_right").rolling_max(5) < -2)
    assert (braking["acceleration"] - braking["acceleration_right"])[:10].abs().max() < 0.8
    doubled = filtered(2).filter(pl.col("time").is_between(2, 3))
    assert (doubled["speed"] - 15).abs().max() < 2


def smoothed_by_its_tracker(truth):
    """With an error of speed that swings by 0.5 m/s, and so by 2 m/s², much as in NGSIM."""
    phase = 4 * pl.col("time")
    return truth.select(
        "time", "id", pl.col("x") + phase.sin() / 8, "y", pl.col("speed") + phase.cos() / 2
    )


def test_the_filter_adds_no_lag_to_smooth_speeds_and_doubts_their_swings():
    table = smoothed_by_its_tracker(truth_of(Actor("a", 0, 0, 15)))
    result = estimated(Recording(table), "filtered").tracks
    assert (result["speed"] - table["speed"])[30:].abs().max() < 0.1
    assert result["acceleration"][30:].abs().max() < 1


def test_an_emergency_stop_stands_out_from_the_swings():
    table = smoothed_by_its_tracker(truth_of(Actor("a", 0, 0, 30, braking=(6.0, 8.0))))
    result = estimated(Recording(table), "filtered").tracks
    assert result.filter(only("a", 6.6, 8.6))["acceleration"].mean() < -6


def test_without_noise_one_step_shows_that_a_heading_is_reversed():
    table = truth_of(Actor("a", 0, 0, 7), duration=1).with_columns(heading=np.pi)
    result = estimated(Recording(table), "filtered").tracks
    assert np.cos(result["heading"][1:]).min() > 0.99


def test_a_parked_cars_rough_heading_is_not_an_unknown_one():
    truth = truth_of(Actor("a", 0, 0, 10), Actor("parked", 50, 5, 0))
    rough = np.random.default_rng(0).normal(0, 0.15, truth.height)
    result = estimated(Recording(seen(truth).with_columns(heading=rough)), "filtered").tracks
    assert result.filter(only("parked", 3))["heading_sd"].max() < 0.25


def test_the_filter_makes_no_impossible_acceleration_of_a_burst_of_noise():
    truth = truth_of(Actor("a", 0, 0, 8))
    burst = 0.6 * (-(((pl.col("time") - 4) / 0.25) ** 2)).exp()
    table = seen(truth, TrackerNoise(0.02, 0.02)).with_columns(pl.col("x") + burst)
    result = estimated(Recording(table), "filtered").tracks.filter(pl.col("time") > 1)
    assert result["acceleration"].abs().max() < 4.5


def test_to_the_filter_a_box_that_sways_does_not_turn_and_a_new_one_does_not_stand():
    truth = truth_of(Actor("a", 0, 0, 3))
    table = seen(truth, TrackerNoise(0.05, 0.05)).with_columns(truth["heading"])
    swaying = table.with_columns(pl.col("y") + 0.08 * (3 * pl.col("time")).sin())
    result = estimated(Recording(swaying), "filtered").tracks
    assert result["yaw_rate"][10:].abs().max() < 0.1
    assert result["speed"][3:].min() > 1.5


def test_the_front_of_a_lorry_is_smoothed_before_its_centre_is_found():
    truth = truth_of(Actor("a", 0, 0, 6, type="truck"))
    front = seen(truth.with_columns(pl.col("x") + 6))
    assert misses(clean(Recording(front, reference="front")), truth).max() < 0.4


@pytest.mark.parametrize("tracks", ["filtered", "smoothed"])
def test_a_standing_vehicle_does_not_spin(tracks):
    truth = truth_of(Actor("a", 0, 0, 8, 2.0, braking=(2.0, 3.0)), duration=30)
    assert state_errors(estimated(Recording(seen(truth)), tracks), truth)[1][5:].max() < 10


def test_one_that_never_moves_lies_along_its_lane_or_is_flagged():
    table = seen(truth_of(Actor("a", 0, LANE, 0)))
    on_a_map = clean(Recording(table, straight_road(2, oncoming=[0])))
    assert np.cos(on_a_map.tracks["heading"]).max() < -0.99
    assert repairs(clean(Recording(table))) == {("unknown heading", "a", None)}


@EITHER_NOISE
@pytest.mark.parametrize("start", [0, 6])
def test_headings_that_are_off_by_180_degrees(noise, start):
    truth = truth_of(Actor("a", 0, 0, 10, 1.0))
    table = seen(truth, noise).with_columns(truth["heading"])
    cleaned = clean(Recording(changed(table, only("a", start), heading=1.0 - np.pi)))
    speed, heading = state_errors(cleaned, truth)
    assert max(abs(speed).max(), heading.max() / 10) < 0.3
    assert repairs(cleaned) == {("reversed heading", "a", None)}


@EITHER_NOISE
def test_a_car_that_reverses_keeps_its_heading(noise):
    table = seen(truth_of(Actor("a", 0, 0, 2, np.pi)), noise).with_columns(heading=0.0)
    cleaned = clean(Recording(table)).tracks
    assert cleaned["heading"].abs().max() < 0.1
    assert cleaned["speed"].mean() == pytest.approx(-2, abs=0.05)


def test_a_flickering_type_and_its_size():
    table = seen(truth_of(STOP)).drop("length", "width")
    cleaned = clean(Recording(changed(table, only("a", 0, 0.3), type=pl.lit("bus"))))
    assert cleaned.tracks["type", "length"].unique().rows() == [("car", 4.5)]
    assert repairs(cleaned) == {("type", "a", None), ("size", "a", None)}


@EITHER_NOISE
@pytest.mark.parametrize("span", [(0, 0), (3, 3), (3, 3.2), (10, 10)])
def test_outliers(noise, span):
    truth = truth_of(*BESIDE)
    cleaned = clean(Recording(changed(seen(truth, noise), only("a", *span), y=LANE)))
    assert misses(cleaned, truth).max() < 0.25
    assert repairs(cleaned) == {("outlier", "a", None)}


@EITHER_NOISE
def test_a_short_gap_is_filled_and_a_long_one_is_not(noise):
    truth = truth_of(*BESIDE).filter(~only("b", 2, 6))
    cleaned = clean(Recording(seen(truth, noise).filter(~only("a", 3, 3.8))))
    assert misses(cleaned, truth).max() < 0.2
    assert repairs(cleaned) == {("gap", "a", None)}


@EITHER_NOISE
def test_a_broken_track_takes_its_first_id(noise):
    truth = truth_of(*BESIDE)
    table = changed(seen(truth, noise).filter(~only("b", 4, 4.6)), only("b", 4), id=pl.lit("0"))
    cleaned = clean(Recording(table))
    assert misses(cleaned, truth).max() < 0.2
    assert ("broken track", "0", "b") in repairs(cleaned)
    assert any("0 → b" in notice for notice in cleaned.notices)


def test_a_track_that_stalls_before_another_takes_over():
    truth = truth_of(Actor("a", 0, 0, 10))
    stalled = seen(truth.filter(only("a", 0, 4.4)))
    last = stalled.filter(only("a", 4, 4)).row(0, named=True)
    stalled = changed(stalled, only("a", 4), x=last["x"], y=last["y"])
    successor = seen(truth.filter(only("a", 4.3)), seed=1).with_columns(id=pl.lit("b"))
    assert misses(clean(Recording(pl.concat([stalled, successor]))), truth).max() < 0.2


def test_each_pass_on_the_test_track_is_one_track_that_faces_forwards(data):
    for path in sorted((data / "mcity" / "truth").glob("*.csv.gz")):
        found = list(passes(clean(load(data / "mcity" / path.name)), path))
        assert {(len(ids), forwards) for ids, forwards in found} == {(1, 1.0)}, path.name


def test_the_next_car_in_the_lane_is_not_joined():
    table = seen(truth_of(Actor("a", 0, 0, 12), Actor("b", -15, 0, 12)))
    assert clean(Recording(table.filter(only("a", 0, 4) | only("b", 4.5)))).ids == ("a", "b")


@EITHER_NOISE
@pytest.mark.parametrize("rows", [6, 20, 100])
def test_swapped_ids_are_given_back(noise, rows):
    truth = truth_of(*BESIDE).filter(pl.col("time") < (rows - 0.5) / 10)
    swapped = pl.col("id").replace({"a": "b", "b": "a"})
    cleaned = clean(
        Recording(changed(seen(truth, noise), pl.col("time") > (rows - 1) / 20, id=swapped))
    )
    assert misses(cleaned, truth).max() < 0.2
    assert repairs(cleaned) == {("id swap", "a", "b"), ("id swap", "b", "a")}


@EITHER_NOISE
def test_duplicates_and_ghosts_go(noise):
    truth = truth_of(*BESIDE)
    extra = truth_of(Actor("twin", 0.9, 0.2, 12), Actor("ghost", 70, 0, 0))
    extra = extra.filter(only("twin", 2, 6) | only("ghost", 5, 5.4))
    cleaned = clean(Recording(seen(pl.concat([truth, extra]), noise)))
    assert misses(cleaned, truth).max() < 0.2
    assert repairs(cleaned) == {("duplicate", "twin", "a"), ("ghost", "ghost", None)}


@pytest.mark.parametrize("tracks", ["raw", "filtered", "smoothed"])
@pytest.mark.parametrize("ego", ["a", "0", "twin", "ghost"])
def test_any_id_can_be_the_ego_with_a_row_for_each_sample(tracks, ego):
    extra = truth_of(Actor("twin", 1.9, LANE, 12), Actor("ghost", 70, 0, 0), duration=4)
    extra = extra.filter(only("twin", 1, 3) | only("ghost", 2, 2.1))
    table = seen(pl.concat([truth_of(*BESIDE, duration=4), extra])).filter(~only("a", 1, 1.3))
    recording = Recording(changed(table, only("a", 2.5), id=pl.lit("0")))
    assessed = assess_recording(recording, ego, tracks=tracks, threads=1)
    assert assessed["time"].to_list() == recording.times(ego).tolist()


@pytest.mark.parametrize("tracks", ["filtered", "smoothed"])
@pytest.mark.parametrize("rows", range(5))
def test_the_shortest_recordings(tracks, rows):
    recording = Recording(seen(truth_of(STOP)).head(rows))
    result = estimated(recording, tracks).tracks
    assert result.height == rows
    assert np.isfinite(result.drop("id", "type", "height").to_numpy()).all()


def test_other_tracks_are_refused():
    with pytest.raises(InputError, match="raw, filtered, smoothed"):
        assess_recording(load("scenario:wall"), "ego", tracks="clean")


def test_the_command_writes_the_tracks_and_says_what_it_changed(run):
    truth = truth_of(*BESIDE)
    changed(seen(truth), only("b", 4), id=pl.lit("c")).write_csv("in.csv")
    code, _, messages = run("clean", "in.csv", "out.csv", "--repairs", "repairs.csv")
    assert code == 0
    assert "broken tracks were joined: c → b" in messages
    assert misses(load("out.csv"), truth).max() < 0.2
    assert pl.read_csv("out.csv")["position_sd"].min() > 0
    assert pl.read_csv("repairs.csv")["repair"].to_list() == ["broken track"]
