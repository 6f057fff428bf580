"""Scoring a warning on the near-crashes of the 100-Car study.

Data: 100-Car Naturalistic Driving Study (Virginia Tech Transportation Institute), whose staff
labelled the events. A window is the 4.5 s up to the hardest braking, or of ordinary following.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

import closecall
from closecall.tracking.estimation import estimated
from evaluation.data_files import DATA

LEADS = (0.0, 1.0, 1.5)  # s left out at the end of each window
RATE = 10  # frames a second


class Window(NamedTuple):
    event: str
    critical: bool
    recording: closecall.Recording  # of the whole event
    filtered: closecall.Recording  # the same after the causal filter, which every score is given
    times: np.ndarray  # the window's frames, after two more before it


def windows():
    folder, found = DATA / "near_crashes", []
    for (name,), rows in pl.read_csv(folder / "windows.csv").group_by("file", maintain_order=True):
        recording = closecall.load(folder / name)
        filtered = estimated(recording, "filtered")
        times = recording.times("ego")
        for label, start, end in rows.select("label", "start", "end").rows():
            inside = times[(times > start - 2.5 / RATE) & (times < end + 0.5 / RATE)]
            found.append(Window(name, label != "ordinary", recording, filtered, inside))
    return found


def criticalities(window, settings):
    """In each of the window's frames."""
    scenes = (window.filtered.scene(time, "ego") for time in window.times)
    return np.array([closecall.assess(scene, settings, threads=1).criticality for scene in scenes])


def steady(values):
    """Each frame's value replaced by the least of it and the two before it."""
    return np.minimum(np.minimum(values[2:], values[1:-1]), values[:-2])


def window_scores(series, lead):
    """Each window's highest steady value, leaving out its last `lead` seconds."""
    return np.array([steady(values[: len(values) - round(lead * RATE)]).max() for values in series])


def average_precision(scores, critical):
    """The precision at each distinct threshold, weighted by the recall that it adds."""
    ranks = np.unique(-scores, return_inverse=True)[1]
    hits, alarms = np.bincount(ranks, critical), np.bincount(ranks)
    return float((hits * hits.cumsum() / alarms.cumsum()).sum() / hits.sum())


def threshold_at(series, critical, false_alarms):
    """The value that only a share `false_alarms` of the ordinary windows exceed."""
    return np.quantile(window_scores(series, 0)[~critical], 1 - false_alarms, method="higher")


def lead_times(series, threshold):
    """Seconds from each window's first alarm to its end; 0 without an alarm."""
    alarms = [steady(values) > threshold for values in series]
    return np.array(
        [(len(alarm) - 1 - alarm.argmax()) / RATE if alarm.any() else 0 for alarm in alarms]
    )


def resamples(groups, count=1000):
    """Indices for a bootstrap that draws whole groups, such as events."""
    rng, members = (
        np.random.default_rng(0),
        [np.flatnonzero(groups == g) for g in np.unique(groups)],
    )
    for _ in range(count):
        yield np.concatenate([members[g] for g in rng.integers(len(members), size=len(members))])
