"""The overtaking story of AutoMate's report D3.5, with each of the two drivers."""

from math import pi

from closecall.scenarios.builder import LANE, Actor, Scenario, straight_road

_OVERTAKING = Scenario(
    "The ego pulls out from behind a tractor, with a car oncoming",
    straight_road(2, oncoming=[0]),
    (
        Actor("ego", 0, 0, 15, swerve=(1.0, 5, LANE)),
        Actor("tractor", 52, 0, 8, type="truck", size=(5.0, 2.4)),
        Actor("oncoming", 266, LANE, 20, pi),
    ),
    collides=True,
)

STORIES = {  # each with its driver
    "overtake-warned": (_OVERTAKING, "attentive"),
    "overtake-takeover": (_OVERTAKING, "inattentive"),
}
