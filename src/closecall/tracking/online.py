"""The causal filter in online form: one scene in, one scene out.

It has the motion model of `kalman`, along and across each object's heading. Tracks that drop out
are coasted. It learns two things about the tracker while it runs. Its roughness is one factor on
the errors of a good one. And if its accelerations jitter more than its positions and speeds, it has
smoothed those. Then its errors last and do not average out, which is a reason for doubt.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.tracking.kalman import carried, measure, predict_covariance
from closecall.world.scene import QUANTITIES, UNCERTAINTIES, Objects, Scene

_ALONG, _ACROSS = 0, 1
_POSITION, _VELOCITY, _ACCELERATION = 0, 1, 2

# The errors of a good tracker, whose roughness is 1.
_POSITION_SD, _SPEED_SD, _ACCELERATION_SD = 0.1, 0.15, 0.3  # m, m/s, m/s²
_HEADING_SD, _YAW_RATE_SD = 0.01, 0.01  # rad, rad/s
_FULL_SIZE = 4.5  # m: a shorter ego is a model car, in whose world all lengths are as much less

_LEAST_ROUGHNESS = 0.3
_BY_CHANCE = 1.3  # factor by which one measured jitter may exceed another, and mean nothing
_MOST_DOUBT = 4.0
_TRACK_MEMORY, _POOL_MEMORY = 2.0, 10.0  # s, of the jitter
_PRIOR_SAMPLES = 5.0  # that a first guess of the roughness counts for
_LARGEST_SAMPLE = 4.0  # times the roughness so far; more is a manoeuvre or a jump
_SIZE_OF_DIFFERENCE = 1.128  # the mean of |a − b| for two standard normals

_STEADY_JERK = 0.4  # m²/s⁵, where accelerations are stated and so show a manoeuvre at once
_BLIND_JERK = 6.0  # m²/s⁵, where they are not
_FIRST_ACCELERATION_SD = 1.5  # m/s², likewise
_WANDER = 0.02  # m²/s of position that the velocity does not explain, such as by side slip
_JUMP_SDS = (5.0, 5.0, 3.0)  # of position, velocity and acceleration: a change, and no error
_SLOW = 1.0  # m/s, below which the motion tells no heading and no yaw rate

_STATE = np.dtype([(name, "f8") for name in (*QUANTITIES, *UNCERTAINTIES)])
_TRACK = np.dtype(
    [
        ("mean", "f8", (2, 3)),  # (axes, parts); positions count from the last stated one
        ("covariance", "f8", (2, 3, 3)),
        ("room", "f8", (3, 3)),  # to work in
        ("last", _STATE),  # as stated
        ("unseen", "f8"),  # s since then
        ("samples", "f8"),
        ("has_acceleration", "f8", (2,)),  # 1 on an axis once it has stated anything but 0
        ("jitter", "f8", (3,)),  # the roughness of each part
        ("roughness", "f8"),
        ("doubt", "f8"),
        ("acceleration_sd", "f8"),  # m/s²
    ]
)


class Estimate(NamedTuple):
    """A filtered scene, and for each of its objects what a scene does not hold."""

    scene: Scene  # with standard deviations
    acceleration_sd: Floats  # m/s²
    doubt: Floats  # 1 or more: the factor on the standard deviations for errors that last


class OnlineFilter:
    """Call `update` with each scene in turn. A lost track goes on for `coasting_time` [s]."""

    def __init__(self, coasting_time: float) -> None:
        self._coasting_time = coasting_time
        self._previous: Scene | None = None  # the last estimate
        self._tracks: Records = np.zeros(0, _TRACK)
        # Of all moving objects: the jitter of each part, and how many samples it rests on.
        self._pool = np.array([[1.0] * 3, [_PRIOR_SAMPLES] * 3])

    def update(self, scene: Scene) -> Estimate:
        """The estimate from `scene` and those before it."""
        previous = self._previous or scene
        elapsed = scene.time - previous.time
        ids, types, outlines = scene.ids, scene.types, scene.outlines
        if ids != previous.ids or not self._previous:
            lost = self._reorder(scene, elapsed)
            ids += tuple(previous.ids[row] for row in lost)
            types += tuple(previous.types[row] for row in lost)
            kept = {name: shape for name, shape in previous.outlines.items() if name in ids}
            outlines = {name: kept[name] for name in ids[len(scene.ids) :] if name in kept}
            outlines |= scene.outlines

        stated = np.hstack([scene._states.T, scene._uncertainties.T]).ravel().view(_STATE)
        found = np.empty((len(ids), len(QUANTITIES) + len(UNCERTAINTIES)))
        scale = min(scene._ego_state.length / _FULL_SIZE, 1.0)
        _update(self._tracks, stated, elapsed, scale, self._pool, found.ravel().view(_STATE))
        states, uncertainties = found.T[: len(QUANTITIES)].copy(), found.T[len(QUANTITIES) :].copy()
        objects = Objects(ids, types, states, outlines, uncertainties)
        self._previous = object.__new__(Scene)._fill(scene.ego, objects, scene.road, scene.time)
        tracks = self._tracks
        return Estimate(self._previous, tracks["acceleration_sd"].copy(), tracks["doubt"].copy())

    def _reorder(self, scene: Scene, elapsed: float) -> list[int]:
        """Put the tracks in the order of `scene`, and after them the lost ones, by their rows."""
        known = self._previous.ids if self._previous else ()
        row_of = {name: row for row, name in enumerate(known)}
        rows = [row_of.pop(name, len(known)) for name in scene.ids]
        lost = [row for row in row_of.values() if self._is_coasted(row, scene, elapsed)]
        with_a_new_one = np.frombuffer(self._tracks.tobytes() + bytes(_TRACK.itemsize), _TRACK)
        self._tracks = with_a_new_one.take(rows + lost)
        return lost

    def _is_coasted(self, row: int, scene: Scene, elapsed: float) -> bool:
        """Not if it was the ego, has been lost for too long, or is there under a new id."""
        assert self._previous
        if self._previous.ids[row] == self._previous.ego:
            return False
        if self._tracks["unseen"][row] + elapsed >= self._coasting_time:
            return False
        state = self._previous._state(row)
        x = state.x + elapsed * state.speed * math.cos(state.heading)
        y = state.y + elapsed * state.speed * math.sin(state.heading)
        return bool(np.hypot(scene.x - x, scene.y - y).min() >= state.width / 2)


@kernel
def _update(
    tracks: Records, stated: Records, elapsed: float, scale: float, pool: Floats, found: Records
) -> None:
    """Advance `tracks`, of which the first have a `stated` state, and fill in what is `found`."""
    for part in range(3):
        pool[1, part] = max(pool[1, part] * math.exp(-elapsed / _POOL_MEMORY), _PRIOR_SAMPLES)
    for row, track in enumerate(tracks):
        if track.samples:
            _predict(track, elapsed, scale)
            if row < len(stated):
                _learn_jitter(track, stated[row], scale, pool)
    for row, track in enumerate(tracks):
        if row < len(stated):
            _correct(track, stated[row], scale, pool)
        _read(track, scale, found[row])


@inline
def _predict(track: Record, elapsed: float, scale: float) -> None:
    track.unseen += elapsed
    for axis in range(2):
        mean, covariance = track.mean[axis], track.covariance[axis]
        forwards = mean[_VELOCITY] >= 0
        mean[_POSITION], mean[_VELOCITY], mean[_ACCELERATION] = carried(mean, elapsed)
        if axis == _ALONG and forwards and mean[_VELOCITY] < 0 and track.last.speed >= 0:
            mean[_VELOCITY] = mean[_ACCELERATION] = 0.0  # braking ends at rest
        jerk = _STEADY_JERK if track.has_acceleration[axis] else _BLIND_JERK
        _carry_in_place(covariance, elapsed, jerk * scale**2, track.room)
        covariance[_POSITION, _POSITION] += _WANDER * scale**2 * elapsed


@inline
def _carry_in_place(covariance: Floats, elapsed: float, jerk: float, room: Floats) -> None:
    for i in range(3):
        for j in range(3):
            room[i, j] = covariance[i, j]
    predict_covariance(room, elapsed, jerk, covariance)


@inline
def _learn_jitter(track: Record, now: Record, scale: float, pool: Floats) -> None:
    """From what the change of each part since the last sample leaves unexplained."""
    last, interval = track.last, track.unseen
    move = (now.x - last.x) * math.cos(now.heading) + (now.y - last.y) * math.sin(now.heading)
    acceleration = (now.acceleration + last.acceleration) / 2
    if not track.has_acceleration[_ALONG]:
        acceleration = track.mean[_ALONG, _ACCELERATION]
    residuals = (
        (move - (now.speed + last.speed) / 2 * interval) / _POSITION_SD,
        (now.speed - last.speed - acceleration * interval) / _SPEED_SD,
        (now.acceleration - last.acceleration) / _ACCELERATION_SD,
    )
    weight = max(1 - math.exp(-interval / _TRACK_MEMORY), 1 / (track.samples + _PRIOR_SAMPLES))
    for part in range(3):
        if part == _POSITION and track.samples < 2:  # a track's first step is often a jump
            continue
        sample = abs(residuals[part]) / (scale * _SIZE_OF_DIFFERENCE)
        sample = min(sample, _LARGEST_SAMPLE * track.roughness)
        track.jitter[part] += weight * (sample - track.jitter[part])
        if abs(now.speed) > _SLOW * scale:  # trackers are steadier on what stands
            pool[1, part] += 1
            pool[0, part] += (sample - pool[0, part]) / pool[1, part]


@inline
def _correct(track: Record, now: Record, scale: float, pool: Floats) -> None:
    """Measure all that is stated. An acceleration or a yaw rate that was always 0 is not stated."""
    if not track.samples:
        for part in range(3):
            track.jitter[part] = pool[0, part]
    position = max(track.jitter[_POSITION] / _BY_CHANCE, pool[0, _POSITION])
    speed = max(track.jitter[_VELOCITY] / _BY_CHANCE, pool[0, _VELOCITY])
    acceleration = max(track.jitter[_ACCELERATION] / _BY_CHANCE, pool[0, _ACCELERATION])
    roughness = track.roughness = max(position, speed, acceleration, _LEAST_ROUGHNESS)
    excess = acceleration / (_BY_CHANCE * max(position, speed, 1.0))
    track.doubt = min(max(excess, 1.0) ** 2, _MOST_DOUBT)
    if now.acceleration:
        track.has_acceleration[_ALONG] = 1.0
    if now.yaw_rate:
        track.has_acceleration[_ACROSS] = 1.0
    if track.samples:
        _move_axes(track, now)

    position_sd = max(roughness * scale * _POSITION_SD, now.position_sd)
    speed_sd = max(roughness * scale * _SPEED_SD, now.speed_sd)
    lever = max(abs(now.speed), _SLOW * scale)
    sideways_sd = lever * max(roughness * _HEADING_SD, now.heading_sd)
    rates = roughness * math.sqrt(track.doubt)
    along = (0.0, now.speed, now.acceleration)
    across = (0.0, 0.0, now.speed * now.yaw_rate)
    along_sds = (position_sd, speed_sd, rates * scale * _ACCELERATION_SD)
    across_sds = (position_sd, sideways_sd, rates * lever * _YAW_RATE_SD)
    _measure_axis(track, _ALONG, along, along_sds, scale)
    _measure_axis(track, _ACROSS, across, across_sds, scale)
    track.last = now
    track.unseen = 0.0
    track.samples += 1


@inline
def _move_axes(track: Record, now: Record) -> None:
    """To the stated pose. The acceleration turns with the object, as in a steady turn."""
    last, mean = track.last, track.mean
    dx, dy = now.x - last.x, now.y - last.y
    mean[_ALONG, _POSITION] -= dx * math.cos(last.heading) + dy * math.sin(last.heading)
    mean[_ACROSS, _POSITION] -= dy * math.cos(last.heading) - dx * math.sin(last.heading)
    cos, sin = math.cos(now.heading - last.heading), math.sin(now.heading - last.heading)
    for part in (_POSITION, _VELOCITY):
        along, across = mean[_ALONG, part], mean[_ACROSS, part]
        mean[_ALONG, part] = cos * along + sin * across
        mean[_ACROSS, part] = cos * across - sin * along


@inline
def _measure_axis(
    track: Record,
    axis: int,
    values: tuple[float, float, float],
    sds: tuple[float, float, float],
    scale: float,
) -> None:
    mean, covariance = track.mean[axis], track.covariance[axis]
    for part in (_ACCELERATION, _VELOCITY, _POSITION):
        variance = sds[part] ** 2
        if part == _ACCELERATION and not track.has_acceleration[axis]:
            if not track.samples:
                covariance[part, part] = (_FIRST_ACCELERATION_SD * scale) ** 2
        elif not track.samples:
            mean[part], covariance[part, part] = values[part], variance
        else:
            surprise = (values[part] - mean[part]) ** 2
            if surprise > _JUMP_SDS[part] ** 2 * (covariance[part, part] + variance):
                covariance[part, part] += surprise
            measure(mean, covariance, part, values[part], variance, False)


@inline
def _read(track: Record, scale: float, found: Record) -> None:
    """The track's estimate, which is no surer than what was stated."""
    last, mean, covariance = track.last, track.mean, track.covariance
    cos, sin = math.cos(last.heading), math.sin(last.heading)
    found.x = last.x + cos * mean[_ALONG, _POSITION] - sin * mean[_ACROSS, _POSITION]
    found.y = last.y + sin * mean[_ALONG, _POSITION] + cos * mean[_ACROSS, _POSITION]
    found.length, found.width, found.height = last.length, last.width, last.height
    speed = found.speed = mean[_ALONG, _VELOCITY]
    found.acceleration = mean[_ALONG, _ACCELERATION]
    found.heading, found.yaw_rate = last.heading, last.yaw_rate
    if abs(speed) > _SLOW * scale:
        found.heading += math.atan(mean[_ACROSS, _VELOCITY] / speed)
        found.yaw_rate = mean[_ACROSS, _ACCELERATION] / speed

    lever = max(abs(speed), _SLOW * scale)
    position = max(covariance[_ALONG, 0, 0], covariance[_ACROSS, 0, 0])
    found.position_sd = max(track.doubt * math.sqrt(position), last.position_sd)
    found.speed_sd = max(track.doubt * math.sqrt(covariance[_ALONG, 1, 1]), last.speed_sd)
    heading_sd = track.doubt * math.sqrt(covariance[_ACROSS, 1, 1]) / lever
    found.heading_sd = max(min(heading_sd, 1.0), last.heading_sd)
    track.acceleration_sd = track.doubt * math.sqrt(covariance[_ALONG, 2, 2])
