"""Whether a drive that ends at its goal leaves the car able to stop or follow."""

import numpy as np
import polars as pl

from closecall.arrays import Flags
from closecall.plan.problems.vehicle import LENGTH, WIDTH, Cars
from closecall.risk.measures.nearness import ttc
from closecall.risk.measures.states import States, relative_velocity
from closecall.world.recording import Recording

_REACTION, _BRAKING = 1.0, 5.0  # s, m/s²
_QUANTITIES = ("x", "y", "heading", "speed", "length", "width")


class Aftermath:
    """The boxes of the `recording`, which go on at their velocities after any `step` [s]."""

    def __init__(self, recording: Recording, step: float) -> None:
        boxes = recording.tracks.filter(~pl.col("id").is_in(list(recording.outlines)))
        static = pl.col("type") == "static"
        self._static = boxes.filter(static).unique("id").select(_QUANTITIES)
        self._moving = boxes.filter(~static).select(*_QUANTITIES, step=pl.col("time") / step)

    def is_dangerous(self, cars: Cars, step: int) -> Flags:
        """For each of `cars`, whether firm braking would come too late for an object ahead."""
        present = self._moving.filter(pl.col("step").round() == step).drop("step")
        others = States(**pl.concat([self._static, present]).to_dict())
        centre, heading, speed = cars.centre[:, None], cars.heading[:, None], cars.speed[:, None]
        own = States(
            x=centre.real, y=centre.imag, heading=heading, speed=speed, length=LENGTH, width=WIDTH
        )
        ahead = ((others.x + 1j * others.y - centre) * np.exp(-1j * heading)).real > 0
        needed = _REACTION + np.hypot(*relative_velocity(own, others)) / (2 * _BRAKING)  # s
        return np.asarray((ahead & (ttc(own, others) < needed)).any(axis=1))
