"""The kernels against the plain float64 reference."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import reference
from closecall import Settings, assess
from closecall.geometry.outline import circle_corners
from closecall.risk.criticality.frame import Frame
from scenes import random_scene, scene

GRAZING = 0.005  # m
SMALL = Settings(sections=(0.5, 1.0), profiles=4)  # keeps the slow reference quick
ODD = Settings(horizon=1.55, step=0.05, sections=(0.3, 0.55, 1.0), profiles=3, own_lane_samples=1)


@pytest.mark.parametrize(
    ("seed", "settings"), [(1, Settings()), *product(range(12), [SMALL]), *product((4, 6), [ODD])]
)
def test_first_contacts_are_those_of_the_reference(seed, settings):
    check_first_contacts(random_scene(seed), settings)


@pytest.mark.parametrize(
    "outline",  # of a body whose length and width are 2
    [
        [
            (1, 0.7),
            (0.88, 1),
            (-0.88, 1),
            (-1, 0.7),
            (-1, -0.7),
            (-0.88, -1),
            (0.88, -1),
            (1, -0.7),
        ],
        [(1, 0.5), (0.7, 1), (-1, 1), (-1, -1), (0.7, -1), (1, -0.5)],
        circle_corners(1.0)[::3],
    ],
)
def test_so_are_those_of_outlines_with_their_corners_cut(outline):
    traffic = scene({"speed": 15}, {"x": 8, "y": 1.6, "speed": 13}, {"x": -5, "y": 3, "speed": 17})
    sizes = np.column_stack([traffic.length, traffic.width]) / 2
    outlines = {name: size * outline for name, size in zip(traffic.ids, sizes, strict=True)}
    check_first_contacts(replace(traffic, outlines=outlines), SMALL)


def check_first_contacts(traffic, settings):
    result, poses = assess(traffic, settings), reference.trajectories(traffic, settings)
    colliding = grazing = 0
    for row in range(1, len(poses)):
        found = np.round(result.first_contacts(traffic.ids[row]) / settings.step)
        earliest, latest = (
            reference.first_steps(
                reference.shape_of(traffic, 0),
                poses[0],
                reference.shape_of(traffic, row, margin),
                poses[row],
            )
            for margin in (GRAZING, -GRAZING)
        )
        assert ((earliest <= found) & (found <= latest)).all()
        colliding += np.isfinite(found).sum()
        grazing += (earliest != latest).sum()
    assert grazing < 0.3 * colliding, "the scene does not tell much"


@pytest.mark.parametrize("seed", range(16))
def test_trajectories_are_those_of_the_reference(seed):
    traffic = random_scene(seed)
    result = assess(traffic)
    for name, expected in zip(
        traffic.ids, reference.trajectories(traffic, Settings()), strict=True
    ):
        found = result.hypotheses(name).poses
        ego_at_origin = found[..., :2] - (traffic.x[0], traffic.y[0])
        assert abs(ego_at_origin - expected[:, 1:, :2]).max() < 0.01
        assert abs(np.exp(1j * found[..., 2]) - np.exp(1j * expected[:, 1:, 2])).max() < 0.002


@pytest.mark.parametrize("seed", range(12))
def test_risk_is_the_formula_over_all_pairs(seed):
    """This also shows that no object was wrongly culled: `first_contacts` culls none."""
    result = assess(random_scene(seed))
    others = result.scene.ids[1:]
    risks = reference.risks(
        [result.first_contacts(name) for name in others],
        [result.hypotheses(name).probabilities for name in others],
    )
    assert result.risks == pytest.approx(risks, abs=1e-5)
    assert result.criticality == pytest.approx(
        result.hypotheses("ego").probabilities @ risks, abs=1e-5
    )
    assert sum(result.shares.values()) == pytest.approx(result.criticality)


def test_shares_and_time_to_impact_follow_from_every_joint_future():
    traffic = scene({"speed": 20}, {"x": 12.5, "speed": 14}, {"x": -11, "speed": 24})
    result = assess(traffic, SMALL)
    a, b = result.first_contacts("1")[:, :, None], result.first_contacts("2")[:, None, :]
    joint = np.einsum(
        "i,j,k->ijk", *(result.hypotheses(name).probabilities for name in traffic.ids)
    )
    first = np.minimum(a, b)
    hit = np.isfinite(first)
    tied = joint[hit & (a == b)].sum()
    assert tied < 0.1 * result.criticality
    assert joint[a < b].sum() - 1e-6 <= result.shares["1"] <= joint[a < b].sum() + tied + 1e-6
    assert min(result.shares.values()) > 0.1
    assert result.time_to_impact == pytest.approx(
        np.average(first[hit], weights=joint[hit]), rel=1e-4
    )


def test_more_objects_than_bits_in_a_word():
    rng = np.random.default_rng(0)
    crowd = [
        {"types": "pedestrian", "length": 0.5, "width": 0.5, "x": x, "y": y}
        for x, y in rng.uniform((6, 3), (14, 4.5), (80, 2))
    ]
    result = assess(scene({"speed": 8}, *crowd), SMALL)
    others = result.scene.ids[1:]
    contacts = [result.first_contacts(name) for name in others]
    assert sum(np.isfinite(first[-1]).any() for first in contacts) > 64
    expected = reference.risks(contacts, [result.hypotheses(name).probabilities for name in others])
    assert result.risks == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", ["car", "truck", "bicycle", "pedestrian"])
@pytest.mark.parametrize("speed", [-6, 0, 3, 30])
def test_an_object_is_culled_only_beyond_its_reach(kind, speed):
    def approaching(distance):
        other = {"types": kind, "x": distance, "heading": np.pi, "speed": speed, "yaw_rate": 0.05}
        return scene({"speed": 10}, other, road=None)

    culled = next(d for d in range(5, 300) if not Frame(approaching(d), SMALL).bodies["near"][1])
    assert np.isinf(assess(approaching(culled), SMALL).first_contacts("1")).all()


@pytest.mark.parametrize("error", [0.0, 0.2])
@pytest.mark.parametrize(("settings", "fewer"), [(Settings.driver(), True), (SMALL, False)])
def test_dropping_the_escapes_changes_no_share(settings, fewer, error):
    traffic = scene({"speed": 20}, {"x": 12.5, "speed": 12}, {"x": -8, "speed": 24})
    whole = assess(replace(traffic, position_sd=error), settings)
    frame = Frame(whole.scene, settings)
    frame.drop_escapes()
    assert frame.run().criticality == pytest.approx(whole.criticality, abs=1e-5)
    assert frame.bodies["share"][1:] == pytest.approx(list(whole.shares.values()), abs=1e-5)
    assert whole.criticality > 0.1
    assert (frame.bodies["hypotheses"][0] < len(whole.risks)) == fewer


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("settings", [Settings(), SMALL, ODD, Settings(sections=(1.0,))])
def test_reusing_the_last_sections_memory_changes_no_risk(settings, threads):
    walking = scene({"types": "pedestrian", "speed": 1}, {"x": -9, "speed": 8})
    for traffic in (walking, *map(random_scene, range(8))):
        results = []
        for keep in (False, True):
            frame = Frame(traffic, settings)
            frame.run(threads, keep=keep)
            results.append((*frame.column("risk", frame.ego), *frame.bodies["share"]))
        assert results[0] == results[1]
