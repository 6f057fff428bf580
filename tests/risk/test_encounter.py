"""The kind of a conflict."""

import numpy as np
import pytest

from closecall.measures import States
from closecall.risk.encounter import Encounter


@pytest.mark.parametrize(("degrees", "kind"), [(8, "rear-end"), (20, "crossing")])
def test_a_yaw_rate_makes_a_crossing_only_of_a_turn_that_is_under_way(degrees, kind):
    ego, other = States(x=[0], speed=4), States(x=[9], heading=np.radians(degrees), speed=2)
    assert Encounter(np.zeros(1), ego, other, np.array([0.5])).kind(0) == kind
