"""`clean`, and the causal filter: the steps from a tracker's output to better states."""

from dataclasses import replace

import numpy as np

from closecall.arrays import Flags, Floats
from closecall.errors import InputError, listing
from closecall.tracking import association, jumps, kalman
from closecall.tracking.attributes import settled
from closecall.tracking.clearance import with_clearance
from closecall.tracking.heading import UNKNOWN_SD, Orientation, orientation
from closecall.tracking.noise import Noise, RoughCourse, measure_noise, rough_course
from closecall.tracking.repairs import Repair, Repairs
from closecall.tracking.samples import PEDESTRIAN, STATIC, Samples, samples_of, table_of
from closecall.tracking.standing import with_headings_of_their_place
from closecall.world.recording import Recording

TRACKS = ("raw", "filtered", "smoothed")

# These formats hold a simulator's own states, whose ids are right and whose jumps are meant.
_SIMULATORS = ("scenario", "simulation", "SUMO", "esmini", "Vissim", "SSAM")

# A tracker's slowest errors look like motion, so no estimate from its track is surer than this.
_LEAST_POSITION_SD, _LEAST_SPEED_SD, _LEAST_HEADING_SD = 0.1, 0.05, 0.01  # m, m/s, rad
_LARGEST_POSITION_SD, _LARGEST_SPEED_SD = 5.0, 5.0  # m, m/s: as good as unknown
_STANDING_SDS = 3.0  # a speed within so many standard deviations of 0 is 0
_FASTEST_STANDING = 1.0  # m/s; to a filter, a new track's speed is unsure, but not therefore 0
_RESTING_SPEED_SD = 0.1  # m/s after a second at rest, where the model's jerk no longer applies
_TURN_MEMORY = 0.5  # s over which the heading must have turned, for a filter to state a yaw rate
_TIGHTEST_TURN = 0.2  # 1/m
_NOTABLE_TURN = np.radians(20)  # a stated heading that changes by more is reported
_AFTERMATH = 1.0  # s for which an outlier spoils the states that were derived from it


def clean(recording: Recording) -> Recording:
    """`recording` repaired, and smoothed in both directions of time.

    Noise-free tracks are repaired, but not smoothed. The result has standard deviations. Its
    `repairs` list what was changed, and its `notices` sum them up. Ids are kept: a track that is
    joined from pieces takes the first one's.
    """
    return _smoothed(recording, None)


def estimated(recording: Recording, tracks: str, ego: str | None = None) -> Recording:
    """`recording` with the states that `tracks` names. `ego` keeps its id, and just its samples."""
    check_tracks(tracks)
    if tracks == "smoothed":
        return _smoothed(recording, None if ego is None else str(ego))
    return _filtered(recording) if tracks == "filtered" else recording


def check_tracks(tracks: str) -> None:
    """Refuse a name that is not among `TRACKS`."""
    if tracks not in TRACKS:
        raise InputError(f"no tracks {tracks!r}; choose from {listing(TRACKS)}")


def is_noise_free(recording: Recording) -> bool:
    """Whether the states look like a simulator's, and not like a tracker's."""
    if not recording.ids or _is_simulated(recording):
        return True
    if recording._noise_free is not None:
        return recording._noise_free
    samples, _ = samples_of(recording)
    return bool(_noise(samples, recording, causal=False)[1].noise_free.all())


def _is_simulated(recording: Recording) -> bool:
    return recording.format.startswith(_SIMULATORS)


def _noise(samples: Samples, recording: Recording, *, causal: bool) -> tuple[RoughCourse, Noise]:
    course = rough_course(samples, causal=causal)
    noise = measure_noise(samples, course, causal=causal, simulated=_is_simulated(recording))
    if not noise.smooth.all():
        course = rough_course(samples, noise.jitter * ~noise.smooth, causal=causal)
    return course, noise


def _smoothed(recording: Recording, ego: str | None) -> Recording:
    if not recording.ids:
        return recording
    samples, names = samples_of(recording)
    repairs = Repairs(names)
    _, noise = _noise(samples, recording, causal=False)
    samples = jumps.with_jumps_marked(samples, noise)
    if _is_simulated(recording):
        samples = replace(samples, measured=np.ones(len(samples), bool))
    else:
        kept = {"ego", ego, *recording.outlines}
        fixed = {track for track, name in enumerate(names) if name in kept}
        samples = association.linked(samples, noise, repairs, fixed)
        samples = association.without_duplicates(samples, repairs, fixed)
        samples = association.without_ghosts(samples, repairs, fixed)
        repairs.add_where(Repair.OUTLIER, samples, ~samples.measured)
        repairs.add_where(Repair.JUMP, samples, samples.restart & ~samples.firsts)
        samples = settled(samples, repairs, causal=False)
    samples = association.with_gaps_filled(samples, repairs)

    course, noise = _noise(samples, recording, causal=False)
    motion = kalman.smoothed(samples, course, noise)
    facing = orientation(samples, motion, noise, causal=False)
    facing = with_headings_of_their_place(samples, facing, recording.road)
    estimate = _estimate(samples, motion, facing, noise, keep_derived=False)
    if ego in recording.ids:
        own = (samples.track != names.index(ego)) | np.isin(samples.time, recording.times(ego))
        samples, estimate = samples.take(own), estimate.take(own)
    return _as_recording(samples, estimate, noise, repairs, recording)


def _filtered(recording: Recording) -> Recording:
    if not recording.ids or _is_simulated(recording):
        return recording
    samples, names = samples_of(recording)
    repairs = Repairs(names)
    long_gap = samples.interval > association.LONGEST_GAP
    samples = replace(samples, restart=samples.restart | long_gap)
    _, noise = _noise(samples, recording, causal=True)
    samples = settled(jumps.with_jumps_marked_so_far(samples, noise), repairs, causal=True)
    repairs.add_where(Repair.OUTLIER, samples, ~samples.measured)

    course, noise = _noise(samples, recording, causal=True)
    motion = kalman.filtered(samples, course, noise)
    facing = orientation(samples, motion, noise, causal=True)
    estimate = _estimate(samples, motion, facing, noise, keep_derived=True)
    estimate = with_clearance(estimate, repairs)
    return _as_recording(samples, estimate, noise, repairs, recording)


def _estimate(
    samples: Samples,
    motion: kalman.MotionEstimate,
    facing: Orientation,
    noise: Noise,
    keep_derived: bool,
) -> Samples:
    """`samples` with the estimated states. On smooth tracks, what the file states is kept.

    With `keep_derived`, so is what was derived from it, and so is the first row of every run, for
    which a filter has nothing better.
    """
    forwards = np.exp(-1j * facing.heading)
    speed = (motion.velocity * forwards).real
    speed = np.where(facing.moving, np.copysign(abs(motion.velocity), speed), speed)
    standing = ~facing.moving & (abs(speed) < _STANDING_SDS * motion.speed_sd)
    acceleration = motion.acceleration * forwards
    curvature = acceleration.imag / np.maximum(speed**2, 1e-6)
    yaw_rate = speed * curvature.clip(-_TIGHTEST_TURN, _TIGHTEST_TURN) * facing.moving

    speed_sd = motion.speed_sd
    if keep_derived:
        standing &= abs(speed) < _FASTEST_STANDING
        at_rest = ~_lately(samples, ~standing | samples.restart)
        speed_sd = np.where(at_rest, np.minimum(speed_sd, _RESTING_SPEED_SD), speed_sd)
        yaw_rate = _confirmed(yaw_rate, samples, facing.heading)

    static = samples.kind == STATIC
    trusted = (noise.smooth & samples.measured) | static
    derived = static.copy()
    if keep_derived:
        derived |= (trusted & ~_lately(samples, ~samples.measured)) | samples.restart
    trusted |= derived
    heading = np.where((derived & ~samples.has_heading) | static, samples.heading, facing.heading)
    turned = np.cos(heading - samples.heading) < 0
    own_speed = np.where(turned, np.copysign(samples.speed, speed), samples.speed)
    gear = np.where(own_speed * samples.speed < 0, -1.0, 1.0)

    def chosen(stated: Flags, own: Floats, estimate: Floats) -> Floats:
        return np.where(derived | (trusted & stated), own, estimate)

    def sd(given: Floats, estimate: Floats, least: float, largest: float) -> Floats:
        own = np.where(noise.smooth, least, estimate.clip(least, largest))
        return np.maximum(given, np.where(noise.noise_free | static, 0.0, own))

    unknown = (facing.sd >= UNKNOWN_SD) & ~samples.has_heading & ~noise.noise_free & ~static
    heading_sd = sd(samples.heading_sd, facing.sd, _LEAST_HEADING_SD, UNKNOWN_SD)
    return replace(
        samples,
        position=np.where(trusted, samples.position, motion.position),
        heading=heading,
        speed=chosen(samples.has_speed, own_speed, np.where(standing, 0.0, speed)),
        acceleration=chosen(
            samples.has_acceleration,
            gear * samples.acceleration,
            np.where(standing, 0.0, acceleration.real),
        ),
        yaw_rate=chosen(samples.has_yaw_rate, samples.yaw_rate, yaw_rate),
        position_sd=sd(
            samples.position_sd, motion.position_sd, _LEAST_POSITION_SD, _LARGEST_POSITION_SD
        ),
        speed_sd=sd(samples.speed_sd, speed_sd, _LEAST_SPEED_SD, _LARGEST_SPEED_SD),
        heading_sd=np.where(unknown, UNKNOWN_SD, heading_sd),
    )


def _confirmed(yaw_rate: Floats, samples: Samples, heading: Floats) -> Floats:
    """As much of `yaw_rate` as the `heading` has lately shown. A box that drifts does not turn."""
    before = samples.rows_within(-_TURN_MEMORY)
    turn = np.angle(np.exp(2j * (heading - heading[before]))) / 2
    shown = turn / np.maximum(samples.time - samples.time[before], _TURN_MEMORY / 2)
    return np.clip(yaw_rate, np.minimum(shown, 0.0), np.maximum(shown, 0.0))


def _lately(samples: Samples, flags: Flags) -> Flags:
    """Whether each row's track has had one of `flags` within `_AFTERMATH`."""
    latest = np.maximum.accumulate(np.arange(len(samples)) * flags)
    lately: Flags = flags[latest] & (samples.track[latest] == samples.track)
    return lately & (samples.time - samples.time[latest] <= _AFTERMATH)


def _as_recording(
    samples: Samples, estimate: Samples, noise: Noise, repairs: Repairs, source: Recording
) -> Recording:
    turn = abs(np.angle(np.exp(1j * (estimate.heading - samples.heading))))
    stated = samples.has_heading & samples.measured
    reversed_ = turn > np.pi - _NOTABLE_TURN
    repairs.add_where(Repair.REVERSED, samples, stated & reversed_)
    repairs.add_where(Repair.HEADING, samples, stated & ~reversed_ & (turn > _NOTABLE_TURN))
    lasts = np.roll(samples.firsts, -1) & (samples.kind != PEDESTRIAN)
    repairs.add_where(Repair.NO_HEADING, samples, lasts & (estimate.heading_sd >= UNKNOWN_SD))

    notices = repairs.notices()
    if (noisy := ~noise.smooth).any():
        along, across = np.median(noise.along[noisy]), np.median(noise.across[noisy])
        notices.insert(
            0, f"noise was taken out of the tracks: {along:.2f} m along them, {across:.2f} m across"
        )
    result = source._with_tracks(
        table_of(estimate, repairs.names, source), notices, repairs.table()
    )
    result._noise_free = bool(noise.noise_free.all())
    return result
