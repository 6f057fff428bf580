"""Measure corridors and forecasts in town.

usage: python -m evaluation.validation.town_corridors [coverage] [set_aside] [calibrated]

Data: TAF-BW, by the FZI Research Center for Information Technology; KITTI, by Geiger et al.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import shapely

import closecall
from evaluation.town_futures import RATE, SECONDS, cases, recordings
from evaluation.validation.prediction import row

RISKS = 0.05, 0.1
INPUTS = {  # the tracks, and whether the predictor has seen the earlier frames
    "raw": ("raw", True),
    "filtered": ("filtered", True),
    "one raw scene": ("raw", False),
}


def outcomes(case, forecast, risk, calibration=None):
    """For each second that was recorded: whether the whole box stayed inside, and the area."""
    scene, (length, width) = case.scene, case.size
    alone = closecall.Scene(
        ego="observer",
        ids=["observer", case.name],
        types=scene.types[case.row],
        x=0,
        y=0,
        heading=0,
        speed=scene.speed[case.row],
        length=length,
        width=width,
    )
    corridor = closecall.safety_corridor(
        alone, {case.name: forecast}, horizon=SECONDS, risk=risk, calibration=calibration
    )
    boxes = shapely.polygons(case.corners[..., None].view(float))
    for second in range((len(boxes) - 1) // RATE):
        polygon = corridor.intervals[second].polygon(case.name)
        shapely.prepare(polygon)
        within = boxes[second * RATE : (second + 1) * RATE + 1]
        yield shapely.covers(polygon, within).all(), polygon.area


def errors(case, forecast):
    """For each second, the metres by which the likeliest behaviour and constant velocity miss."""
    now = case.scene._state(case.row)
    velocity = now.speed * np.array([np.cos(now.heading), np.sin(now.heading)])
    for step in range(RATE, len(case.future), RATE):
        guesses = forecast.likeliest.poses[step, :2], (now.x, now.y) + velocity * step / RATE
        yield np.hypot(*(guesses - case.future[step, :2]).T)


def measured(given, tracks="raw", history=True, calibration=None, every=10):
    """By group, risk (or "error") and second: the `outcomes` or `errors` in these recordings."""
    found = defaultdict(list)
    for recording in given:
        for case in cases(recording, tracks, history, every):
            forecast = case.predictor.forecast(SECONDS, [case.name])[case.name]
            for risk in RISKS:
                for second, outcome in enumerate(outcomes(case, forecast, risk, calibration)):
                    found[case.group, risk, second].append(outcome)
            for second, error in enumerate(errors(case, forecast)):
                found[case.group, "error", second].append(error)
    return found


def table(title, found):
    for group in sorted({group for group, _, second in found if second == SECONDS - 1}):
        cells = []
        for risk in RISKS:
            means = np.array([np.mean(found[group, risk, s], axis=0) for s in range(SECONDS)])
            cells += [", ".join(f"{share:.2f}" for share in means[:, 0]), f"{means[-1, 1]:.0f}"]
        last = found[group, "error", SECONDS - 1]
        row(*title, group, len(last), *cells, "{:.1f} ({:.1f})".format(*np.mean(last, axis=0)))


def places(part):
    taf_bw = list(recordings("TAF-BW", part))
    return {"KITTI": list(recordings("KITTI", part)), "k729": taf_bw[:-1], "k733": taf_bw[-1:]}


def coverage():
    for place, given in places("all").items():
        for name, (tracks, history) in INPUTS.items():
            table((place, name), measured(given, tracks, history))


def set_aside():
    """The half that had no part in choosing the model's form and its thresholds."""
    for place, given in places("second").items():
        table((place, "raw"), measured(given))


def calibrated():
    """Calibrated on one half of each place, and measured on the other."""
    for (place, learned), given in zip(
        places("first").items(), places("second").values(), strict=True
    ):
        calibration = closecall.Calibration.learn(learned, horizon=SECONDS)
        table((place, "calibrated"), measured(given, calibration=calibration))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = coverage, set_aside, calibrated
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        print(f"\n{part.__name__}")
        part()
