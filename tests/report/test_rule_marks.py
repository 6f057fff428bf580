"""Traffic rules in the replay."""

import numpy as np

from closecall import TrafficLight, write_report
from closecall.scenarios.builder import Actor, record
from junctions import SIDE, junction


def test_the_replay_shows_signs_and_lights_as_they_change(visit, tmp_path):
    lights = {"west": TrafficLight([0, 1], ["red", "green"]), "east": "unknown"}
    signs = {"south": "stop", "north": "give way", "west": "stop"}
    road = junction(signs, lights, speed_limits={"west": [(0, 50 / 3.6)]})
    actors = Actor("ego", -41.25, -SIDE, 10), Actor("car", SIDE, -30, 8, np.pi / 2)
    write_report(record("drive", road, actors, 2), "ego", tmp_path / "replay.html")
    page = visit(tmp_path / "replay.html")
    for key, state, distance in (("Home", "red", 30), ("End", "green", 10)):
        page.keyboard.press(key)
        shown = [line.get_attribute("class") for line in page.locator(".stop-line").all()]
        expected = (f"stop-line {each}" for each in (state, "unknown", "painted", "painted"))
        assert sorted(shown) == sorted(expected)
        assert page.inner_text("#rules") == f"limit 50 km/h · light {state} in {distance} m"
    assert page.locator(".sign.stop").count() == page.locator(".sign.give-way").count() == 1
