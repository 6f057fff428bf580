"""Every built-in scenario, under both models."""

import pytest

from closecall import InputError, Settings, assess, assess_recording, load
from closecall.scenarios.catalogue import CATALOGUE, GROUPS
from scenes import ONE_LANE, scene, wall

MODELS = pytest.mark.parametrize(
    "settings", [Settings.published(), Settings.driver()], ids=["published", "driver"]
)


@MODELS
@pytest.mark.parametrize("name", CATALOGUE)
def test_collisions_are_flagged_before_contact_and_nothing_else_is(name, settings):
    table = assess_recording(load(f"scenario:{name}"), "ego", settings)
    if CATALOGUE[name].collides:
        assert table["contact"].arg_true().to_list() == [table.height - 1]
        assert table["unavoidable"][-2]
        assert not table["unavoidable"][0]
    else:
        assert not table["contact"].any()
        assert not table["unavoidable"].any()


@pytest.mark.parametrize("speed", [2, 5, 10, 15, 20])
def test_a_wall_is_unavoidable_from_the_stopping_distance(speed):
    settings = Settings()
    stopping = speed * (settings.latency + 9.7 / settings.jerk / 2) + speed**2 / (2 * 9.7)
    frame = speed / 10
    for gap, unavoidable in ((stopping + frame / 2, False), (stopping - frame / 2, True)):
        assert assess(scene({"speed": speed}, wall(gap), road=ONE_LANE)).unavoidable == unavoidable


def test_the_catalogue_is_whole():
    assert len(GROUPS["static objects"]) + len(GROUPS["moving objects"]) == 20
    assert len(CATALOGUE) == sum(map(len, GROUPS.values()))


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Is it cut-in"):
        load("scenario:cutin")
