"""Fit the weights of the published score to what recorded drivers did next.

usage: python -m evaluation.fitting.weights

A vehicle's hypotheses form a mixture: each predicts the positions at the ends of the path sections,
up to a normal error along and across the vehicle's heading. The weights maximise the likelihood of
the recorded positions, for the vehicle as the ego and as another object. Every second scene is
fitted and the others are scored; the weights printed last are fitted to all.

How long an acceleration lasts is fitted first, to all vehicles, by least squares. For the other
weights, only vehicles that are closing in on another are sampled.
 That is when probabilities decide the
criticality; in free driving the six profiles are too coarse, and all weight goes to cruising.

Data: NGSIM (US Department of Transportation, FHWA), as CommonRoad scenes (Technical University of
Munich). The drivers all but never enter an oncoming lane, so that penalty is not fitted.
"""

import warnings
from itertools import chain
from types import SimpleNamespace

import numpy as np
import polars as pl
from scipy.optimize import minimize, minimize_scalar

import closecall
from closecall.geometry.outline import placed
from closecall.risk.criticality.cpu.tasks import ROLL_OUT
from closecall.risk.criticality.frame import Frame
from closecall.risk.criticality.inputs.kernel_parameters import (
    kernel_parameters_for,
    reference_acceleration,
)
from evaluation.data_files import ngsim_scenes

PER_SCENE = 100  # samples at most
CLOSING = 3.0  # s to collision, below which a vehicle has something to react to
MOST_CAUTION = 1.2  # m/s²: with more, braking would outscore the reference trajectory itself
STRAY = 1e-7  # density given to a future that no hypothesis explains, such as a tracking fault
SETTINGS = closecall.Settings.published()
AHEAD = np.array(SETTINGS.sections) * SETTINGS.horizon  # s
START = {  # each is fitted as the logarithm of its distance from the bound that follows it
    "path": (0.01, 0.0),
    "acceleration_spread": (1.5, 0.05),
    "caution": (1.0, 0.0),
    "path_spread": (2.0, 0.05),
    "steering_penalty": (2.5, 1.0),
    "lane_change_penalty": (2.0, 1.0),
}


class Sample:
    """One vehicle at one instant, twice: as the ego, and as another object in the same place."""

    def __init__(self, scene, future):
        row = scene.index(scene.ego)
        names = ("x", "y", "heading", "speed", "length", "width", "acceleration", "yaw_rate")
        state = {name: getattr(scene, name)[row] for name in names}
        pair = closecall.Scene(ego="0", ids=["0", "1"], road=scene.road, **state)
        self.frame = frame = Frame(pair, SETTINGS)
        frame.routes = frame.routes.copy()
        frame.list_hypotheses()
        frame.work(ROLL_OUT)
        steps = np.round(AHEAD / SETTINGS.step).astype(int)
        # Errors grow with the square of the time ahead.
        misses = (frame.world_poses(body, steps=steps)[..., :2] - future for body in (0, 1))
        errors = [placed(miss, 0, 0, -state["heading"]) / AHEAD[:, None] ** 2 for miss in misses]
        self.squares = [(error**2).mean(axis=1).astype(np.float32) for error in errors]

    def log_likelihood(self, params_array, scatter):
        self.frame.params_array = params_array
        self.frame.list_hypotheses()
        total = 0.0
        for body, squares in enumerate(self.squares):
            density = np.exp(squares @ (-0.5 / scatter**2)) / (2 * np.pi * scatter.prod())
            total += np.log(self.frame.column("probability", body) @ density + STRAY)
        return total / 2


def closing_in(tracks):
    """Time and id wherever a vehicle, going straight on, would soon run into one ahead of it."""
    cos, sin = pl.col("heading").cos(), pl.col("heading").sin()
    dx, dy = pl.col("x_right") - pl.col("x"), pl.col("y_right") - pl.col("y")
    gap = dx * cos + dy * sin - (pl.col("length") + pl.col("length_right")) / 2
    in_the_way = (dy * cos - dx * sin).abs() < (pl.col("width") + pl.col("width_right")) / 2
    closing = (
        pl.col("speed")
        - pl.col("speed_right") * (pl.col("heading_right") - pl.col("heading")).cos()
    )
    return tracks.join(tracks, on="time").filter(in_the_way, gap > 0, gap < CLOSING * closing)


def fleeting_acceleration(recordings):
    """The value with which the reference trajectory best predicts every driver's next seconds."""
    later = pl.col("speed").shift(-round(AHEAD[-1] / 0.1)).over("id")
    pairs = (
        r.tracks.select("acceleration", mean=(later - pl.col("speed")) / AHEAD[-1])
        for r in recordings
    )
    now, mean = pl.concat(pairs).drop_nulls().to_numpy().T
    body = SimpleNamespace(acceleration=now)

    def error(value):
        params = SimpleNamespace(weights=SimpleNamespace(fleeting_acceleration=value))
        return ((reference_acceleration(body, params) - mean) ** 2).mean()

    return float(minimize_scalar(error, bounds=(0, 20)).x)


def samples_of(recording):
    tracks = recording.tracks
    shifts = np.round(AHEAD / 0.1).astype(int).tolist()
    future = [
        pl.col(axis).shift(-shift).over("id").alias(f"{axis}{shift}")
        for shift in shifts
        for axis in "xy"
    ]
    rows = (
        tracks.select("time", "id", *future)
        .drop_nulls()
        .join(closing_in(tracks), on=["time", "id"], how="semi")
    )
    chosen = np.random.default_rng(0).choice(
        rows.height, min(PER_SCENE, rows.height), replace=False
    )
    return [
        Sample(recording.scene(time, ego), np.reshape(positions, (-1, 2)))
        for time, ego, *positions in rows[chosen].iter_rows()
    ]


def unpack(vector):
    weights = {
        name: low + float(np.exp(value))
        for (name, (_, low)), value in zip(START.items(), vector, strict=False)
    }
    return weights, np.exp(vector[-2:])


def mean_log_likelihood(samples, weights, scatter):
    params_array = kernel_parameters_for(SETTINGS.replace(weights=weights))
    return np.mean([sample.log_likelihood(params_array, scatter) for sample in samples])


def fit(samples, recordings):
    fleeting = {"fleeting_acceleration": fleeting_acceleration(recordings)}

    def loss(vector):
        weights, scatter = unpack(vector)
        return -mean_log_likelihood(samples, weights | fleeting, scatter)

    start = np.log([*(value - low for value, low in START.values()), 0.5, 0.1])
    bounds = [(-9, 2.3)] * len(start)
    bounds[list(START).index("caution")] = (-9, np.log(MOST_CAUTION))
    options = {"eps": 1e-3, "ftol": 1e-5}
    result = minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)
    weights, scatter = unpack(result.x)
    return weights | fleeting, scatter


def main():
    warnings.simplefilter("ignore", closecall.InputWarning)
    recordings = [closecall.load(path) for path in ngsim_scenes()]
    scenes = [samples_of(recording) for recording in recordings]
    fitted, held_out = (list(chain.from_iterable(scenes[first::2])) for first in (0, 1))
    weights, scatter = fit(fitted, recordings[::2])
    equal = dict.fromkeys(weights, 1.0) | {"acceleration_spread": 1e3, "path_spread": 1e3}
    print(f"mean log-likelihood of {len(held_out)} held-out samples")
    for name, choice in (("all hypotheses equal", equal), ("fitted", weights)):
        print(f"  {name:22}{mean_log_likelihood(held_out, choice, scatter):7.3f}")
    weights, scatter = fit(fitted + held_out, recordings)
    print(f"# {len(fitted + held_out)} samples; scatter along and across {scatter.round(2)} m/s²")
    print("[weights]", *(f"{name} = {value:.2g}" for name, value in weights.items()), sep="\n")


if __name__ == "__main__":
    main()
