"""What `assess` promises."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closecall import InputError, Recording, Settings, assess, assess_recording
from closecall.scenarios.builder import straight_road
from closecall.scenarios.demo import demo
from closecall.world.kinds import USUAL_SIZE
from scenes import ONE_LANE, THREE_LANES, fork, moved, random_scene, reordered, scene, wall


def test_an_empty_road_has_no_risk():
    result = assess(scene({"speed": 30}))
    assert (result.criticality, result.threat, result.time_to_impact) == (0, None, None)
    assert (result.escape, result.escape_risk, result.pose_pairs) == ("keep speed, own lane", 0, 0)


@pytest.mark.parametrize("obstacle", [wall(6), {"x": 6, "speed": 10, "heading": np.pi}])
def test_a_certain_collision_has_criticality_one(obstacle):
    result = assess(scene({"speed": 25}, obstacle))
    assert (result.criticality, result.escape_risk, result.threat) == (1, 1, "1")
    assert result.unavoidable
    assert not result.contact
    assert result.escape == "brake 9.7 m/s², own lane"


def test_time_to_impact_against_a_wall():
    assert assess(scene({"speed": 25}, wall(4.9))).time_to_impact == pytest.approx(0.2, abs=0.003)


def test_contact_now():
    result = assess(scene({"speed": 5}, {"x": 4.49, "speed": 30}))
    assert (result.contact, result.criticality, result.time_to_impact) == (True, 1, 0)


def test_the_first_to_be_hit_takes_the_share():
    result = assess(scene({"speed": 25}, wall(12), wall(6)))
    assert (result.threat, result.shares) == ("2", {"1": 0, "2": 1})


def test_the_escape_is_the_gentlest_that_is_safe():
    """From 10 m/s, braking at 4.85 m/s² needs 11.9 m, and at 2.4 m/s² covers 15.8 m in 2 s."""
    result = assess(scene({"speed": 10}, wall(13), road=ONE_LANE))
    assert (result.escape, result.escape_risk) == ("brake 4.8 m/s², own lane", 0)
    assert result.criticality > 0.7


@pytest.mark.parametrize(("right_of_ego", "side"), [(0, "left"), (1, "right")])
def test_the_escape_takes_the_free_lane(right_of_ego, side):
    road = straight_road(2, right_of_ego=right_of_ego)
    result = assess(scene({"speed": 30}, {"x": 42, "types": "static"}, road=road))
    assert f"{side} lane" in result.escape
    assert result.escape_risk == 0
    assert assess(replace(result.scene, road=ONE_LANE)).unavoidable


def test_sliding_off_the_road_is_no_escape():
    """Only hypotheses that accelerate out of the bend miss the obstacle."""
    road = fork()
    blocked = {
        "x": 10 + 15 * np.sin(1.0),
        "y": 15 - 15 * np.cos(1.0),
        "heading": 1.0,
        "types": "static",
    }
    on_the_turn = {
        "x": 10 + 15 * np.sin(0.45),
        "y": 15 - 15 * np.cos(0.45),
        "heading": 0.45,
        "speed": 11,
    }
    result = assess(scene(on_the_turn | {"yaw_rate": 11 / 15}, blocked, road=road))
    for escape in result.escapes:
        x, y = escape.poses[escape.poses[:, 1] < 15, :2].T
        assert abs(np.hypot(x - 10, y - 15) - 15).max() < 1.75


def test_escapes_are_ranked_and_distinct():
    result = assess(random_scene(0))
    first, fan = result.escapes[0], result.hypotheses("ego")
    assert (first.description, first.risk) == (result.escape, result.escape_risk)
    assert np.array_equal(first.poses, fan.poses[first.hypothesis])
    assert len({escape.description for escape in result.escapes}) == len(result.escapes) > 10
    assert np.diff([escape.risk for escape in result.escapes]).min() >= -Settings().escape_tolerance


def test_the_score_is_the_papers():
    weights = Settings().weights
    fan = assess(scene({}, {"x": 40, "speed": 20, "acceleration": -4})).hypotheses("1")
    offset = np.tile([-4.0833, -2.9167, -0.85, 0, 0.85, 2.9167, 4.0833], 6)
    reference = -4 / (1 + (weights.fleeting_acceleration / 4) ** 4) - weights.caution
    score = weights.acceleration * np.exp(
        -abs(fan.accelerations - reference) / weights.acceleration_spread
    )
    score += weights.path * np.exp(-abs(offset) / weights.path_spread)
    score /= weights.steering_penalty ** abs(offset) * weights.lane_change_penalty ** (
        abs(offset) > 2
    )
    assert fan.probabilities == pytest.approx(score / score.sum(), rel=1e-3)
    assert fan.poses.shape == (42, 100, 3)
    assert fan.times[[0, -1]] == pytest.approx([0.02, 2])


@pytest.mark.parametrize("seed", range(24))
def test_the_frame_of_reference_and_the_order_do_not_matter(seed):
    original = random_scene(seed)
    expected = assess(original)
    for variant in (
        moved(original, 691_234.5, 5_334_567.8, 0),
        moved(original, -4e5, 9e6, 2.1),
        reordered(original),
    ):
        result = assess(variant)
        assert result.criticality == pytest.approx(expected.criticality, abs=1e-3)
        assert (result.threat, result.pose_pairs) == (expected.threat, expected.pose_pairs)


def test_a_mirrored_scene_is_as_critical():
    left, right = (
        assess(scene({"speed": 20}, {"x": 12, "y": 2.2 * s, "heading": -0.1 * s, "speed": 15}))
        for s in (1, -1)
    )
    assert 0.1 < left.criticality == pytest.approx(right.criticality, abs=1e-4)


def test_threads_do_not_matter():
    tables = [assess_recording(demo(), "ego", threads=threads) for threads in (1, 2, 5)]
    assert tables[0].equals(tables[1])
    assert tables[0].equals(tables[2])
    scenes = [random_scene(seed) for seed in range(40)]
    with ThreadPoolExecutor(4) as pool:
        together = [result.criticality for result in pool.map(assess, scenes)]
    assert together == [assess(each).criticality for each in scenes]


@pytest.mark.parametrize("settings", [Settings.published(), Settings.driver()])
def test_threads_within_a_frame_do_not_matter(settings):
    for each in map(random_scene, range(60)):
        alone, shared = (assess(each, settings, threads=threads) for threads in (1, 2))
        assert (alone.risks == shared.risks).all()
        assert (alone.shares, alone.escape) == (shared.shares, shared.escape)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_threads():
    traffic = random_scene(1)
    expected = [assess(traffic).criticality for _ in range(2)][-1]
    if not (child := os.fork()):
        os._exit(int(assess(traffic).criticality != expected))
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("end", [0.1, 2.2, 3.4])
def test_later_frames_do_not_matter(end):
    bare = demo().tracks.select("time", "id", "x", "y")
    whole, cut = (
        Recording(table, demo().road) for table in (bare, bare.filter(pl.col("time") <= end))
    )
    assert assess_recording(cut, "ego").equals(
        assess_recording(whole, "ego").filter(pl.col("time") <= end)
    )


def test_the_table_has_a_row_for_each_frame_of_the_ego():
    calls = []
    table = assess_recording(demo(), "ego", progress=lambda *counts: calls.append(counts))
    assert table.columns == [
        "time",
        "ego",
        "criticality",
        "escape",
        "escape_risk",
        "unavoidable",
        "threat",
        "time_to_impact",
        "contact",
    ]
    assert table["time"].to_list() == [frame / 10 for frame in range(61)]
    assert table["criticality"][25] == assess(demo().scene(2.5, "ego")).criticality
    assert calls[-1] == (61, 61)


def test_a_result_outlives_later_frames():
    result = assess(random_scene(1))
    before = result.risks.copy(), result.hypotheses("1").poses
    assess(random_scene(2))
    assert np.array_equal(result.risks, before[0])
    assert np.array_equal(result.hypotheses("1").poses, before[1])


OBJECTS = st.fixed_dictionaries(
    {
        "types": st.sampled_from(list(USUAL_SIZE)),
        "x": st.sampled_from([-9, 0, 4.5, 10, 25, 1e9]),
        "y": st.sampled_from([-3.5, -1.75, 0, 1.8, 5.25]),
        "heading": st.sampled_from([0, 0.79, np.pi / 2, np.pi, -40]),
        "speed": st.sampled_from([-900, -20, -0.1, 0, 1e-200, 2, 30, 1000]),
        "acceleration": st.sampled_from([-1e6, -9.7, 0, 50]),
        "yaw_rate": st.sampled_from([-1e6, 0, 0.5]),
        "length": st.sampled_from([0.001, 4.5, 30, 1e5]),
        "width": st.sampled_from([0.001, 1.8, 40]),
    }
)


@given(st.lists(OBJECTS, min_size=1, max_size=4), st.sampled_from([None, THREE_LANES, fork()]))
def test_extreme_scenes_give_probabilities(objects, road):
    result = assess(scene(*objects, road=road))
    assert 0 <= result.escape_risk <= 1
    assert 0 <= result.criticality <= 1
    assert (result.threat is None) == (result.criticality == 0)
    for name in result.scene.ids:
        fan = result.hypotheses(name)
        assert np.isfinite(fan.poses).all()
        assert fan.probabilities.min() >= 0


def test_a_frame_that_would_not_fit_in_memory_is_refused():
    settings = Settings(profiles=64, own_lane_samples=7)
    with pytest.raises(InputError, match="use fewer hypotheses"):
        assess(scene(*[{"x": x} for x in range(30)]), settings)
