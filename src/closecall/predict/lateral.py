"""What an intention shows in: a vehicle's place and motion across its lane."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers

STEP = 0.1  # s between the samples of a model
FEATURES = 4
LAGS = (0.2, 1.0, 3.0)  # s over which sideways speeds are taken

KEEP, LEFT, RIGHT = range(3)  # intentions, and likewise actions: to hold, or to move to a side

_JUMP = 0.9  # half widths by which the offset jumps when the lane is another
_SAME_PATH = 0.8  # m by which the position across the road may jump at a change of lane


class Lateral(NamedTuple):
    """A stretch of one track on the lanes."""

    observations: Floats  # (n, FEATURES): of the nose: its offset in half widths, and its speeds
    across: Floats  # (n,) m moved to the left so far, over all lanes
    crossings: Integers  # (n,): LEFT or RIGHT in the first sample in a new lane, else KEEP


def lateral(time: Floats, offset: Floats, half_width: Floats, nose: Floats) -> Lateral:
    """From the centre's `offset` [m] to the left in its lane. No later sample is used.

    What is observed is a point one length ahead of the centre, which shows a change sooner. It lies
    `nose` [m] further to the left.
    """
    steps = np.diff(offset, prepend=offset[0])
    width = half_width + np.roll(half_width, 1)
    jumped = abs(steps) > _JUMP * half_width
    steps = steps - jumped * np.sign(steps) * width
    # Where lanes fork or overlap, the offset jumps although the vehicle has crossed nothing.
    crossed = jumped & (abs(steps) < _SAME_PATH)
    across = np.cumsum(np.where(jumped & ~crossed, 0.0, steps))
    front = across + nose
    speeds = [(front - np.interp(time - lag, time, front)) / lag for lag in LAGS]
    crossings = np.where(crossed, np.where(offset < 0, LEFT, RIGHT), KEEP)
    return Lateral(np.column_stack([(offset + nose) / half_width, *speeds]), across, crossings)
