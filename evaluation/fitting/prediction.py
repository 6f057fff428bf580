"""Fit the speed control and the spreads of the process models, and the shipped intention model.

usage: python -m evaluation.fitting.prediction

It prints the values for predict/process.py, and writes predict/intention.json. The spreads depend
on the speed control, so run it again after changing that.
"""

import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from closecall.predict import IntentionModel, Predictor, intention, process
from evaluation.ngsim_futures import RATE, futures, instants, lane_change_tracks, scenes_for

AHEAD = np.arange(1, 8)  # s


def samples(model):
    """Of each vehicle: its state, terms of pull, distance [m] and errors after `AHEAD`."""
    for recording in scenes_for("fit"):
        predictor, future = Predictor(model), futures(recording)
        for scene in instants(recording, predictor):
            terms = predictor._pull_terms()
            for row, (name, forecast) in enumerate(predictor.forecast(AHEAD[-1]).items()):
                real = future(name, scene.time)[: AHEAD[-1] * RATE + 1, :2] @ [1, 1j]
                real = np.append(real, np.full(AHEAD[-1] * RATE + 1 - len(real), np.nan))
                x, y, heading = forecast.likeliest.poses.T
                errors = (real - x - 1j * y) / np.exp(1j * heading)
                covered = np.append(0, np.cumsum(abs(np.diff(real[::RATE]))))[1:]
                yield (
                    scene.speed[row],
                    scene.acceleration[row],
                    terms[row],
                    covered,
                    errors[RATE::RATE],
                )


def fit_speed_control(speed, acceleration, terms, covered):
    def misses(values):
        control = process.SpeedControl(*values)
        faded = control.fading * (AHEAD + control.fading * np.expm1(-AHEAD / control.fading))
        pulled = AHEAD + control.settling * np.expm1(-AHEAD / control.settling)
        distance = (
            np.outer(speed, AHEAD)
            + np.outer(acceleration, faded)
            + np.outer(terms @ control[2:], pulled)
        )
        return np.nan_to_num((distance.clip(min=0) - covered) / AHEAD**1.5).ravel()

    # A longer settling fits a little better, but then the speed overshoots the traffic's.
    found = least_squares(
        misses, process.SpeedControl(), bounds=(0, 5), loss="soft_l1", f_scale=0.3
    )
    return process.SpeedControl(*found.x.round(2).tolist())


def fit_spread(errors):
    """Powers of time through the root mean square errors."""
    values = []
    for part, now in ((errors.real, process.NOW[0]), (errors.imag, process.NOW[1])):
        growth = np.sqrt(np.nanmean(np.where(np.isnan(errors), np.nan, part) ** 2, axis=0) - now**2)
        power, level = np.polyfit(np.log(AHEAD), np.log(growth), 1)
        values += [round(float(np.exp(level)), 2), round(float(power), 2)]
    return process.Spread(*values)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in process.MODELS:
        *states, found = map(np.array, zip(*samples(name), strict=True))
        print(
            name,
            fit_spread(found),
            fit_speed_control(*states) if name == "kinematic" else "",
            flush=True,
        )
    learned = IntentionModel.learn(lane_change_tracks()[:1])
    learned.save(Path(intention.__file__).with_name("intention.json"))
