"""The drive that `closecall demo` assesses."""

from closecall.scenarios.builder import LANE, Actor, record, straight_road
from closecall.world.recording import Recording

STORY = "A van cuts in ahead of the ego on a motorway and brakes. The ego brakes just in time."


def demo() -> Recording:
    """A near miss on three lanes. The ego's id is "ego"."""
    actors = [
        Actor("ego", 0.0, 0.0, 25.0, braking=(3.0, 7.5)),
        Actor(
            "van", 27.0, -LANE, 20.0, size=(5.4, 2.0), swerve=(0.8, 2.6, LANE), braking=(3.0, 5.0)
        ),
        Actor("truck", 80.0, -LANE, 18.0, type="truck"),
        Actor("overtaker", -38.0, LANE, 29.0),
    ]
    return record("demo", straight_road(3, right_of_ego=1), actors, duration=6.0)
