"""`safety_corridor`, and what it returns."""

import json
import math
import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError, InputWarning, listing
from closecall.formats.output import atomic
from closecall.geometry.outline import placed
from closecall.geometry.polyline import interpolate
from closecall.predict.forecast import Forecast
from closecall.predict.predictor import LONGEST, Predictor
from closecall.predict.process import STEP
from closecall.risk.corridor.calibration import REFERENCE_RISK, Calibration, group_of
from closecall.risk.corridor.pieces import ROUNDING, pieces_of, tubes_of
from closecall.risk.corridor.roadway import road_corridor
from closecall.world.scene import Scene

_CHECK_STEP = 0.02  # s
_EGO_ACCELERATION = 2.0  # m/s², for how far the road must reach


@dataclass(frozen=True, eq=False)
class Interval:
    """Where the others may be during one second."""

    start: float  # s from now
    end: float
    pieces: Mapping[str, Floats] = field(repr=False)  # by id: convex polygons, (pieces, corners, 2)

    def polygon(self, object_id: str) -> Any:
        """An object's pieces as one Shapely shape."""
        if object_id not in self.pieces:
            raise InputError(f"no object {object_id!r}; choose from {listing(self.pieces, 60)}")
        return shapely.union_all(shapely.convex_hull(shapely.multipoints(self.pieces[object_id])))


@dataclass(frozen=True)
class Breach:
    """The first time at which a trajectory is not known to be inside the corridor."""

    time: float  # s from now
    cause: str  # "road", "object", or "horizon" if it outlasts the corridor
    object_id: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Corridor:
    """The room that is left to the ego: inside `road`, and outside each interval's polygons."""

    intervals: tuple[Interval, ...]
    road: Any = field(repr=False)  # a Shapely shape; None if the ego is on no lane
    risk: float  # that one object leaves its polygon, or that the road's is wrong
    total_risk: float  # that any of those happens, in one interval
    scene: Scene = field(repr=False)

    def check(self, times: ArrayLike, poses: ArrayLike) -> Breach | None:
        """Check the ego's whole shape along `poses` (n, 3) at `times` [s] from now, and between."""
        times, poses = np.asarray(times, float), np.array(poses, float)
        valid = times.ndim == 1 and times.size and poses.shape == (len(times), 3)
        if not (
            valid
            and times[0] >= 0
            and (np.diff(times) > 0).all()
            and np.isfinite(poses.sum() + times[-1])
        ):
            raise InputError(
                "give times that rise from 0 or later, and a finite x, y and heading at each"
            )
        poses[:, 2], end = np.unwrap(poses[:, 2]), self.intervals[-1].end if self.intervals else 0.0
        last = min(times[-1], end)
        at = np.union1d(
            np.arange(times[0], last, _CHECK_STEP), np.append(times[times < last], last)
        )
        at = at[at >= times[0]]
        pieces = self.scene._pieces(self.scene.index(self.scene.ego))
        shapes = np.array(
            [
                shapely.MultiPolygon([(placed(p, *pose), []) for p in pieces])
                for pose in interpolate(at, times, poses)
            ]
        )
        found = [Breach(end, "horizon")] if times[-1] > end + ROUNDING else []
        if self.road is not None and len(
            off := at[~shapely.covers(self.road, shapely.convex_hull(shapes))]
        ):
            found.append(Breach(float(off[0]), "road"))
        for interval in self.intervals:
            within = (at >= interval.start) & (at <= interval.end)
            tree = shapely.STRtree(shapes[within])
            for name, corners in interval.pieces.items():
                if len(hit := tree.query(shapely.polygons(corners), "intersects")[1]):
                    found.append(Breach(float(at[within][hit.min()]), "object", name))
        return min(found, key=lambda breach: breach.time, default=None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write GeoJSON in the scene's own coordinates, with times on the scene's clock."""
        with atomic(Path(path)) as file:
            file.write(self._geojson().encode())

    def _geojson(self) -> str:
        features = []
        for interval in self.intervals:
            shapes: dict[str | None, Any] = {} if self.road is None else {None: self.road}
            shapes |= {name: interval.polygon(name) for name in interval.pieces}
            times = {
                key: round(self.scene.time + getattr(interval, key), 6) for key in ("start", "end")
            }
            for name, shape in shapes.items():
                parts = shapely.get_parts(shapely.orient_polygons(shape))
                geometry = (
                    parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
                ).__geo_interface__
                features.append(
                    {"type": "Feature", "properties": {"id": name, **times}, "geometry": geometry}
                )
        risks = {"risk": self.risk, "total_risk": self.total_risk}
        return json.dumps({"type": "FeatureCollection", **risks, "features": features}) + "\n"


def safety_corridor(
    scene: Scene,
    forecasts: Mapping[str, Forecast] | None = None,
    *,
    horizon: float = 5.0,
    risk: float | None = None,
    total_risk: float | None = None,
    likeliest: bool = False,
    pose_error: tuple[float, float] = (0.1, 0.0),
    seconds: float = math.inf,
    calibration: Calibration | None = None,
) -> Corridor:
    """Polygons for each second up to `horizon`, which each other object leaves with at most `risk`.

    Give that, by default 0.05, or the `total_risk` of all objects and the road together. Without
    `forecasts`, they are made from this one scene. `likeliest` covers only each one's likeliest
    behaviour. `pose_error` is the standard deviation of the ego's position [m] and heading [rad].
    After `seconds`, it returns the intervals that are finished, which is at least the first.
    A `calibration` sizes the polygons by what its recordings showed.
    """
    began = time.perf_counter()
    others = [name for name in scene.ids if name != scene.ego]
    each = _each_risk(risk, total_risk, len(others) + 1)
    if not seconds >= 0:
        raise InputError(f"the time budget is {seconds}, but must be 0 or more seconds")
    if not STEP <= horizon <= LONGEST:
        raise InputError(f"the horizon is {horizon}, but must be from {STEP:g} to {LONGEST:g} s")
    if len(pose_error) != 2 or not (0 <= pose_error[0] < 1e3 and 0 <= pose_error[1] < 1):
        raise InputError("give the pose error as two standard deviations, in metres and radians")
    if calibration and likeliest:
        raise InputError("a calibration is for all behaviours, and not for only the likeliest")
    forecasts = (
        Predictor().update(scene).forecast(horizon, others) if forecasts is None else forecasts
    )
    forecasts = {name: _checked(name, forecasts, horizon) for name in others}
    polygons = _Polygons(scene, forecasts, each, likeliest, calibration)

    ego = scene.index(scene.ego)
    reach = (abs(scene.speed[ego]) + _EGO_ACCELERATION * horizon / 2) * horizon + 2 * scene.length[
        ego
    ]
    road = road_corridor(scene, float(reach), each, pose_error)
    intervals = []
    for start in range(math.ceil(horizon - ROUNDING)):
        end = min(start + 1.0, horizon)
        pieces = {name: polygons.pieces(name, start, end) for name in others}
        intervals.append(Interval(float(start), end, pieces))
        if time.perf_counter() - began > seconds:
            break
    if polygons.uncalibrated:
        lacking = listing(f"{group} from second {n}" for group, n in polygons.uncalibrated.items())
        text = f"for a risk of {each:.3g} the calibration has too few scores of {lacking}"
        warnings.warn(f"{text}; their polygons are not calibrated", InputWarning, stacklevel=2)
    total = 1 - (1 - each) ** (len(others) + 1)
    return Corridor(intervals=tuple(intervals), road=road, risk=each, total_risk=total, scene=scene)


def _each_risk(risk: float | None, total: float | None, count: int) -> float:
    if risk is not None and total is not None:
        raise InputError("give the risk of each polygon or the total risk, but not both")
    given = total if total is not None else 0.05 if risk is None else risk
    if not 1e-12 <= given < 1:
        raise InputError(f"the risk is {given}, but must be between 0 and 1")
    return given if total is None else -math.expm1(math.log1p(-total) / count)


def _checked(name: str, forecasts: Mapping[str, Forecast], horizon: float) -> Forecast:
    if name not in forecasts:
        raise InputError(f"there is no forecast for {name!r}")
    (forecast := forecasts[name])._check(name)
    if forecast.times[-1] < horizon - ROUNDING:
        raise InputError(f"the forecast of {name!r} ends before the horizon, {horizon:g} s")
    return forecast


class _Polygons:
    """Makes each object's pieces at one `risk`, and notes where a calibration has no say."""

    def __init__(
        self,
        scene: Scene,
        forecasts: Mapping[str, Forecast],
        risk: float,
        likeliest: bool,
        calibration: Calibration | None,
    ) -> None:
        self._scene, self._risk, self._calibration = scene, risk, calibration
        self._tubes = {n: tubes_of(f, risk, likeliest=likeliest) for n, f in forecasts.items()}
        self._reference = {
            name: tubes_of(each, REFERENCE_RISK) for name, each in forecasts.items() if calibration
        }
        self.uncalibrated: dict[str, int] = {}  # by group, the first second with too few scores

    def pieces(self, name: str, second: int, end: float) -> Floats:
        row = self._scene.index(name)
        size = (self._scene.length.item(row), self._scene.width.item(row))
        if not (self._calibration and (group := group_of(self._scene, row))):
            return pieces_of(self._tubes[name], size, second, end)
        if scale := self._calibration._scale(group, second, self._risk):
            return pieces_of(self._reference[name], size, second, end, scale)
        # It is never smaller than at a greater risk, for which the scores suffice.
        self.uncalibrated.setdefault(group, second + 1)
        largest = self._calibration._of(group, second).max(initial=0.0)
        seen = pieces_of(self._reference[name], size, second, end, largest)
        return np.concatenate([pieces_of(self._tubes[name], size, second, end), seen])
