"""A forecast: a mixture of Gaussian trajectories."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Behaviour:
    """One thing that an object may do."""

    name: str
    probability: float
    poses: Floats = field(repr=False)  # (times, 3): the mean x, y and heading
    covariances: Floats = field(repr=False)  # (times, 3, 3), of those


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """All that one object may do. Make your own to use another predictor's beliefs."""

    times: Floats = field(repr=False)  # s from now, rising from 0
    behaviours: tuple[Behaviour, ...]

    @property
    def likeliest(self) -> Behaviour:
        """The behaviour with the greatest probability."""
        return max(self.behaviours, key=lambda each: each.probability)

    def _check(self, name: str) -> None:
        times = np.asarray(self.times)
        total = sum(each.probability for each in self.behaviours)
        if times.ndim != 1 or len(times) < 2 or times[0] != 0 or not (np.diff(times) > 0).all():
            raise InputError(f"the forecast of {name!r} needs times that rise from 0")
        if not abs(total - 1) < 1e-6 or min(each.probability for each in self.behaviours) < 0:
            raise InputError(f"the probabilities of {name!r} must add up to 1, not {total:g}")
        for each in self.behaviours:
            shapes = np.shape(each.poses), np.shape(each.covariances)
            finite = np.isfinite(np.sum(each.poses) + np.sum(each.covariances))
            if shapes != ((len(times), 3), (len(times), 3, 3)) or not finite:
                raise InputError(f"{name!r} needs a finite pose and 3 × 3 covariance at each time")


def table_of(forecasts: Mapping[str, Forecast], now: float) -> pl.DataFrame:
    """A row for each object, behaviour and time, on a clock that reads `now` at the present."""
    cells = {"var_x": (0, 0), "cov_xy": (0, 1), "var_y": (1, 1), "var_heading": (2, 2)}
    return pl.concat(
        pl.DataFrame(
            {"id": name, "behaviour": each.name, "probability": each.probability}
            | {"time": (now + forecast.times).round(6)}
            | dict(zip(("x", "y", "heading"), each.poses.T, strict=True))
            | {column: each.covariances[:, i, j] for column, (i, j) in cells.items()}
        )
        for name, forecast in forecasts.items()
        for each in forecast.behaviours
    )
