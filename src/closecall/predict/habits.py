"""How each kind of road user moves in town, as fitted by evaluation/fitting/town.py."""

from typing import NamedTuple

_MARGIN = 1.2  # on drivers' lateral spreads, for other towns; chosen on KITTI and TAF-BW


class Habits(NamedTuple):
    """The numbers of the town's behaviours."""

    # Pace.
    fading: float  # s for which the trend of its speed lasts
    starting: float  # m/s² with which it speeds up from rest
    easing: float  # m/s at which 63% of that is lost
    stopping: float  # m/s²

    # Ways.
    off_lane: float  # the odds that it leaves a lane which it fits perfectly
    bend_time: float  # s for which it keeps its curvature, on no lane
    turning_cue: float  # rad/s of yaw rate, which multiply the odds of a turn to that side by e
    radius: float  # m, of a slow turn; assumed, and not fitted
    cornering: float  # m/s² sideways, which widens a turn at speed

    # The spread of each behaviour.
    along: float  # m: the standard deviation along its path after a second
    across: float  # m: likewise across, on no lane
    across_lane: float  # m: likewise on a lane
    full_speed: float  # m/s below which those across grow with the distance; 0 for never
    cutting: float  # of the angle that it has turned, by which its direction is unsure

    @property
    def keeps_to_roads(self) -> bool:
        """A pedestrian does not, and has no numbers for lanes."""
        return self.across_lane > 0

    def widened(self, factor: float) -> "Habits":
        """With this `factor` on the lateral spreads."""
        return self._replace(
            across=factor * self.across,
            across_lane=factor * self.across_lane,
            cutting=factor * self.cutting,
        )


DRIVING = Habits(
    fading=0.95,
    starting=1.3,
    easing=15.0,
    stopping=1.3,
    off_lane=0.044,
    bend_time=0.47,
    turning_cue=0.085,
    radius=15.0,
    cornering=1.8,
    along=0.39,
    across=0.16,
    across_lane=0.17,
    full_speed=3.9,
    cutting=0.12,
)
WALKING = Habits(
    fading=0.2,
    starting=0.45,
    easing=2.9,
    stopping=1.1,
    off_lane=0.0,
    bend_time=0.2,
    turning_cue=0.99,
    radius=2.0,
    cornering=0.84,
    along=0.22,
    across=0.29,
    across_lane=0.0,
    full_speed=0.0,
    cutting=0.19,
)
# The training data has no cyclists. They are assumed to be drivers who wander more.
CYCLING = DRIVING._replace(off_lane=0.3, radius=8.0, across=0.5, across_lane=0.5, full_speed=2.0)

HABITS = {"vehicle": DRIVING.widened(_MARGIN), "bicycle": CYCLING, "pedestrian": WALKING}
