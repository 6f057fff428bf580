"""How often a score raises an alarm in ordinary traffic, and what warning it gives for that."""

import numpy as np
from matplotlib.figure import Figure

from evaluation.near_crashes import RATE, lead_times, steady

_STYLES = {
    "driver": {"color": "#D55E00", "lw": 2.5},
    "published": {"color": "#E69F00", "lw": 2.5},
    "btn": {"color": "#0072B2"},
    "mttc": {"color": "#009E73"},
    "ttc": {"color": "black"},
    "ttr": {"color": "#CC79A7", "ls": "--"},
    "drac": {"color": "#56B4E9", "ls": "--"},
    "thw": {"color": "0.55", "ls": "--"},
    "rss": {"color": "0.55", "ls": ":"},
}
_PLOTTED_RATES = np.geomspace(10, 200, 40)  # an hour


class Alarms:
    """An alarm begins wherever the debounced score rises above the threshold."""

    def __init__(self, drives, floor=-np.inf):
        """`drives` has each vehicle's series. Values up to the `floor` need not be right."""
        self.hours = sum(map(len, drives)) / RATE / 3600
        self.floor = floor
        values = np.concatenate([np.append(-np.inf, steady(drive)) for drive in drives])
        rising = values[1:] > values[:-1]
        self._from, self._to = np.sort(values[:-1][rising]), np.sort(values[1:][rising])

    def rate_at(self, threshold):
        """For each vehicle-hour."""
        below, still_below = (v.searchsorted(threshold, "right") for v in (self._from, self._to))
        return (below - still_below) / self.hours

    def threshold_for(self, rate):
        """The lowest from which on there are no more alarms than `rate`; NaN below the floor."""
        candidates = np.unique([self.floor, *self._from, *self._to])
        candidates = candidates[candidates >= self.floor]
        too_many = np.flatnonzero(self.rate_at(candidates) > rate)
        return candidates[too_many[-1] + 1] if len(too_many) else np.nan


def plot_lead_times(alarms, near_crashes, marked_rate, path):
    """By score: its `Alarms`, and its series in the `near_crashes`."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    earliness, recall = figure.subplots(1, 2, sharex=True)
    for name, style in _STYLES.items():
        series = near_crashes[name]
        thresholds = np.array([alarms[name].threshold_for(rate) for rate in _PLOTTED_RATES])
        rates, thresholds = (v[~np.isnan(thresholds)] for v in (_PLOTTED_RATES, thresholds))
        peaks = np.array([steady(values).max() for values in series])
        earliness.plot(rates, [lead_times(series, t).mean() for t in thresholds], **style)
        recall.plot(rates, [100 * (peaks > t).mean() for t in thresholds], label=name, **style)
    earliness.set_ylabel("mean lead time [s]")
    recall.set_ylabel("near-crashes warned of [%]")
    for axes in (earliness, recall):
        axes.set(xscale="log", xlabel="false alarms for each vehicle-hour")
        ticks = (10, 20, marked_rate, 50, 100, 200)
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.axvline(marked_rate, color="0.75", lw=1, zorder=0)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside right center")
    figure.savefig(path, dpi=110, metadata={"Software": None})
