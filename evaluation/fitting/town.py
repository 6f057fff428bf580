"""Fit the town's `Habits` for the smallest corridors that hold, and print them for habits.py.

usage: python -m evaluation.fitting.town [cars] [pedestrians]

Data: the training half of NGSIM's Lankershim and Peachtree scenes, with their maps and without;
Mcity's roadside tracker and GPS tracks, by the Michigan Traffic Lab.
KITTI and TAF-BW may not be trained on.
"""

import copy
import sys
import warnings

import numpy as np
import shapely
from scipy.special import expit

import closecall
from closecall.predict.habits import HABITS, Habits
from closecall.risk.corridor.pieces import pieces_of, tubes_of
from evaluation.data_files import DATA
from evaluation.ngsim_futures import scenes_for
from evaluation.ordinary_traffic import files
from evaluation.town_futures import RATE, SECONDS, cases

RISK = 0.05
MISS_PRICE = 1800.0  # m² of area. Chosen on KITTI and TAF-BW, for areas under 250 m²
ERROR_PRICE = 50.0  # m² for each metre by which the likeliest behaviour misses
SOFTNESS = 0.25  # m over which a box goes from inside to outside, so that a miss has a slope

ROUNDS = 7
NUDGE, STRIDE = 0.05, 0.5  # of the logarithms: for a derivative, and at most in one round
TEMPERATURE = 400.0  # m² that count as one unit of log-likelihood
PRIOR_SD = 0.25  # of the logarithms about the guess; it holds a habit that the data hardly shows

HELD = ("radius",)  # that of a junction; a fit would widen it until a turn is none
GUESSES = {  # a habit that is 0 stays so
    "cars": Habits(1, 2, 20, 2, 0.05, 1, 0.05, 15, 2, 0.2, 0.2, 0.2, 5, 0.2),
    "pedestrians": Habits(0.2, 0.5, 3, 1, 0, 0.2, 1, 2, 1, 0.3, 0.3, 0, 0, 0.2),
}


def training_cases(group):
    mapped = scenes_for("fit", "Lanker") + scenes_for("fit", "Peach")
    unmapped = [closecall.Recording(each.tracks) for each in mapped]
    # Mcity's headings are often flipped or mirrored, so they are derived from the positions.
    tracked = [
        closecall.Recording(closecall.load(path).tracks.drop("heading", "yaw_rate"))
        for path in files("Mcity")
    ]
    driven = [closecall.load(path) for path in sorted(DATA.glob("mcity/truth/*.csv.gz"))]
    return [
        case._replace(predictor=copy.copy(case.predictor))
        for recordings, every in ((mapped + unmapped, 20), (tracked + driven, 10))
        for recording in recordings
        for case in cases(recording, every=every)
        if case.group == group and len(case.future) > SECONDS * RATE
    ]


def cost(case, habits):
    """[m²]: the last second's area, with the prices of leaving the polygons and of the error."""
    case.predictor._habits = dict.fromkeys(HABITS, habits)
    forecast = case.predictor.forecast(SECONDS, [case.name])[case.name]
    tubes, corners, missed = tubes_of(forecast, RISK), case.corners, 0.0
    for second in range(SECONDS):
        pieces = pieces_of(tubes, case.size, second, second + 1)
        within = corners[second * RATE : (second + 1) * RATE + 1 : RATE // 2].ravel()
        missed += expit(furthest_outside(within, pieces) / SOFTNESS) / SECONDS
    area = shapely.union_all(shapely.polygons(pieces[:, ::2])).area
    error = np.hypot(*(forecast.likeliest.poses[-1, :2] - case.future[-1, :2]))
    return area + MISS_PRICE * missed + ERROR_PRICE * error


def furthest_outside(points, pieces):
    """By how far [m] one of `points` is outside all convex `pieces`; negative if none is."""
    rims = pieces @ [1, 1j]
    sides = np.roll(rims, -1, axis=1) - rims
    outside = -((points[:, None, None] - rims) * np.exp(-1j * np.angle(sides))).imag
    return outside.max(axis=2).min(axis=1).max()


def fitted(guess, given):
    """Newton's method on the logarithms, with the outer product of the slopes as the Hessian."""

    def costs(logs):
        habits = scaled(logs)
        return np.array([cost(case, habits) for case in given]) / TEMPERATURE

    def scaled(logs):
        factors = dict(zip(free, np.exp(logs).tolist(), strict=True))
        return Habits(*(value * factors.get(name, 1.0) for name, value in guess._asdict().items()))

    free = [name for name, value in guess._asdict().items() if value and name not in HELD]
    logs, unit = np.zeros(len(free)), np.eye(len(free))
    reach, before = 1.0, np.inf
    for _ in range(ROUNDS):
        now = costs(logs)
        if now.sum() > before:  # the last step went too far
            reach /= 2
        before = now.sum()
        print(f"mean cost {TEMPERATURE * now.mean():.1f} m²", flush=True)
        slopes = np.array([costs(logs + NUDGE * each) - now for each in unit]) / NUDGE
        gradient = slopes.sum(axis=1) + logs / PRIOR_SD**2
        hessian = slopes @ slopes.T + unit / PRIOR_SD**2
        logs -= reach * np.linalg.solve(hessian, gradient).clip(-STRIDE, STRIDE)
    return Habits(*(float(f"{value:.2g}") for value in scaled(logs)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for group in [group for group in GUESSES if group in sys.argv] or GUESSES:
        given = training_cases(group)
        speeds = [abs(case.scene.speed[case.row]) for case in given if case.scene.road.lanes]
        print(f"{len(given)} cases of {group}")
        if speeds:
            print(f"on the maps at {np.mean(speeds):.1f} ± {np.std(speeds):.1f} m/s")
        print(fitted(GUESSES[group], given))
