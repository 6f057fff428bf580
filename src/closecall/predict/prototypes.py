"""Data-driven prediction: clean one place's tracks, cluster them, and keep a prototype of each."""

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.errors import InputError, InputWarning
from closecall.formats.contents import inside
from closecall.geometry.polyline import interpolate, stations
from closecall.predict import stored
from closecall.predict.behaviours import GO_STRAIGHT, Option
from closecall.predict.trail import Trail
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.recording import Recording
from closecall.world.reference_path import ReferencePath, path_along
from closecall.world.road import Road
from closecall.world.scene import Scene

_SPACING = 1.0  # m between a path's points
_SHORTEST = 15.0  # m
_WILDEST = 15.0  # m/s by which a step may be at odds with the speed, before it is a jump
_ALIKE = 3.0  # m by which two paths of a cluster part at most, at like shares of their length
_COMPARED = 12  # points of each path
_MOST_TRACKS = 4000  # that are clustered, evenly picked
_MATCH = 1.0  # m: the scale of a partial track's distance to a prototype
_FURTHEST = 3.0  # m, beyond which it does not match
_ASKEW = 5.0  # m that count as much as a radian of heading
_LEFT = 20.0  # m of a prototype ahead, from which it counts in full
_MOST_OPTIONS = 8
_TURN = 0.5  # rad
_CHORD = 4.0  # m over which a direction is taken
_CORNERING, _SLOWING = 2.5, 1.0  # m/s² that drivers like in a turn, and before it


@dataclass(frozen=True, eq=False)
class Prototypes:
    """The usual paths through one place. Give them to a `Predictor`."""

    paths: tuple[Floats, ...] = field(repr=False)  # each (points, 2), a metre apart
    counts: Floats = field(repr=False)  # of the tracks that each stands for
    _landmark: Floats = field(repr=False)  # see `_landmark`

    @classmethod
    def learn(cls, recordings: Iterable[Recording]) -> Self:
        """From the vehicles of recordings of one place. Shifted copies of a map are lined up."""
        from scipy.cluster.hierarchy import fcluster, linkage
        from scipy.spatial.distance import squareform

        paths, landmark = [], None
        for recording in recordings:
            landmark = _landmark(recording.road) if landmark is None else landmark
            with inside(recording.source):
                shift = _shift(landmark, recording.road)
            paths += [path - shift for path in _cleaned(recording)]
        if len(paths) < 2 or landmark is None:
            raise InputError(f"prototypes need at least two vehicles that cover {_SHORTEST:g} m")
        if (stride := math.ceil(len(paths) / _MOST_TRACKS)) > 1:
            message = f"one in {stride} of the {len(paths):,} tracks is clustered, to save memory"
            warnings.warn(message, InputWarning, stacklevel=2)
            paths = paths[::stride]
        shapes = np.array([_resampled(path, _COMPARED) @ [1, 1j] for path in paths])
        apart = np.array([abs(shapes - shape).max(axis=1) for shape in shapes])
        labels = fcluster(linkage(squareform(apart), "average"), _ALIKE, "distance")
        clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        medoids = [own[apart[np.ix_(own, own)].sum(axis=1).argmin()] for own in clusters]
        counts = np.array(list(map(len, clusters)), float)
        return cls(tuple(paths[medoid].round(3) for medoid in medoids), counts, landmark)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        content = stored.opened(path, "prototypes")
        with inside(path):
            given = content.get("paths")
            listed = given if isinstance(given, list) and given else [None]
            paths = tuple(stored.numbers({"paths": each}, "paths", -1, 2) for each in listed)
            counts = stored.numbers(content, "counts", len(paths))
            if counts.min() <= 0 or not all(
                len(p) > 1 and np.diff(stations(p)).all() for p in paths
            ):
                raise InputError("a path is damaged; learn the model anew")
            return cls(paths, counts, stored.numbers(content, "landmark", 4))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write them as JSON."""
        content = {"landmark": self._landmark, "counts": self.counts, "paths": self.paths}
        stored.save(path, "prototypes", content)

    def _check(self, road: Road) -> None:
        """Refuse another map than their own."""
        _shift(self._landmark, road)

    @cached_property
    def _points(self) -> tuple[np.ndarray, Integers]:
        """Those of all paths but their ends, as complex numbers, and the path that each is on."""
        owners = np.repeat(np.arange(len(self.paths)), [len(path) - 1 for path in self.paths])
        return np.concatenate([path[:-1] for path in self.paths]) @ [1, 1j], owners

    def _options(self, scene: Scene, row: int, trail: Trail) -> list[Option]:
        """The prototypes that a partial track matches, with their probabilities as priors."""
        shift = _shift(self._landmark, scene.road)
        heading = np.exp(1j * scene.heading[row])
        seen = (np.array(trail)[::-1][:: max(len(trail) // 4, 1), 1:3] - shift) @ [1, 1j]
        points, owners = self._points
        found = []
        for number in np.unique(owners[abs(points - seen[0]) <= _FURTHEST]):
            path, count = self.paths[number], self.counts[number]
            line = path @ [1, 1j]
            nearest = abs(line[:-1] - seen[:, None]).argmin(axis=1)
            directions = np.exp(1j * np.angle(line[nearest + 1] - line[nearest]))
            places = (seen - line[nearest]) / directions
            within = places[places.real > -_FURTHEST].imag  # it may have begun before the prototype
            miss = np.mean(within**2) + (_ASKEW * np.angle(heading / directions[0])) ** 2
            if miss < _FURTHEST**2:
                ahead = min((len(line) - nearest[0]) * _SPACING / _LEFT, 1.0)
                weight = count * ahead**4 * np.exp(-miss / (2 * _MATCH**2))
                reference = path_along(path + shift, nearest[0] * _SPACING + places[0].real)
                name, comfort = _manoeuvre(reference, scene.speed.item(row))
                found.append(
                    Option(name, 0, reference, 0.7 * places[0].imag, weight * comfort, 0.0)
                )
        found = sorted(found, key=lambda option: -option.prior)[:_MOST_OPTIONS]
        return [option._replace(prior=option.prior / found[0].prior) for option in found]


def _manoeuvre(path: ReferencePath, speed: float) -> tuple[str, float]:
    """Its name, and its likelihood at this `speed`: a driver who is to turn has slowed for it."""
    at = np.arange(-_CHORD / 2, 1.25 * _LEFT + _CHORD / 2, _CHORD)
    headings = np.unwrap(np.angle(np.diff(path.at(at) @ [1, 1j])))
    if abs(turn := headings[-1] - headings[0]) < _TURN:
        return GO_STRAIGHT, 1.0
    fastest = _CORNERING * _CHORD / (abs(np.diff(headings)) + 1e-9)  # squared
    braking = ((speed**2 - fastest) / (2 * at[1:-1] + 2 * _CHORD)).max(initial=0.0)
    return f"turn {'left' if turn > 0 else 'right'}", 1 / (1 + (braking / _SLOWING) ** 2) ** 2


def _cleaned(recording: Recording) -> list[Floats]:
    """Each vehicle's path, without jumps, standing or jitter, if it is long enough."""
    paths = []
    for track in recording.tracks.partition_by("id"):
        time = track["time"].to_numpy()
        speed = track["speed"].to_numpy()
        points = track["x", "y"].to_numpy()
        steps = np.diff(stations(points))
        jumps = abs(steps / np.diff(time) - speed[1:]) > _WILDEST
        if track["type"][0] in NOT_VEHICLES or jumps.any():
            continue
        kept = [points[0]]
        for point in points:
            if np.hypot(*(point - kept[-1])) > 2 * _SPACING:
                kept.append(point)
        if (length := stations(path := np.array(kept))[-1]) >= _SHORTEST:
            paths.append(interpolate(np.arange(0, length, _SPACING), stations(path), path))
    return paths


def _resampled(path: Floats, count: int) -> Floats:
    return interpolate(
        np.linspace(0, len(path) - 1, count), np.arange(len(path), dtype=float), path
    )


def _landmark(road: Road) -> Floats:
    """The mean of the lanes' points, their number, and their spread: equal but for a shift."""
    points = road._index.points
    x, y = (points[name] if len(points) else np.zeros(1) for name in ("x", "y"))
    return np.array([x.mean(), y.mean(), len(road._lanes), np.hypot(x.std(), y.std())])


def _shift(landmark: Floats, road: Road) -> Floats:
    """From the place of `landmark` to the same place on `road`. With no map there is none."""
    own = _landmark(road)
    if not (own[2] and landmark[2]):
        return np.zeros(2)
    if own[2] != landmark[2] or abs(own[3] - landmark[3]) > 0.5:
        raise InputError("prototypes belong to one map, and this is another")
    return own[:2] - landmark[:2]
