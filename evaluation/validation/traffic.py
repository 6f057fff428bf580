"""Both models and the classic measures on real traffic, all on causally filtered tracks."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import polars as pl

import closecall
from closecall.tracking.estimation import estimated
from evaluation import near_crashes, ordinary_traffic
from evaluation.near_crashes import LEADS, resamples, steady
from evaluation.pages import DOCS
from evaluation.validation.alarms import Alarms, plot_lead_times

MODELS = {"published": closecall.Settings.published(), "driver": closecall.Settings.driver()}
SIGNS = {
    "driver": 1,
    "published": 1,
    "ttc": -1,
    "mttc": -1,
    "thw": -1,
    "ttr": -1,
    "rss": -1,
    "drac": 1,
    "btn": 1,
}
MEASURES = [name for name in SIGNS if name not in MODELS]
SETS = ("NGSIM", "KITTI")
ALARM_RATE = 30  # for each vehicle-hour of NGSIM and KITTI
LEVELS = (0.25, 0.5, 0.75, 0.9)
FLOORS = {"published": 0.25, "driver": 0.15}  # alarms above these are all found
STRIDE = 3  # frames; an alarm takes as many in a row


def classic(recording, ego):
    """For each frame of `ego`, the measures, signed so that higher is more critical."""
    table = closecall.measures.table(recording, ego, MEASURES)
    return table.with_columns((pl.col(name) * SIGNS[name]).fill_null(-np.inf) for name in MEASURES)


def screened(recording, ego, model):
    """The criticality in every third frame, and around it while that is above the floor; else 0."""
    times = recording.times(ego)
    values = np.full(len(times), np.nan)

    def above(frame):
        if np.isnan(values[frame]):
            scene = recording.scene(times[frame], ego)
            values[frame] = closecall.assess(scene, MODELS[model], threads=1).criticality
        return values[frame] > FLOORS[model]

    for frame in filter(above, range(STRIDE - 1, len(times), STRIDE)):
        for step in (-1, 1):
            for neighbour in range(frame + step, frame + STRIDE * step, step):
                if neighbour == len(times) or not above(neighbour):
                    break
    return np.nan_to_num(values)


def every_ego(name, path):
    """A row for each frame of each vehicle in a file of the set `name`."""
    warnings.simplefilter("ignore", closecall.InputWarning)
    recording = estimated(closecall.load(path), "filtered")
    vehicles = recording.tracks.filter(~pl.col("type").is_in(["pedestrian", "static"]))
    tables = (
        classic(recording, ego).with_columns(
            **{model: screened(recording, ego, model) for model in MODELS},
            sampled=pl.int_range(pl.len()) % STRIDE == STRIDE - 1,
            ego=pl.lit(ego),
        )
        for ego in vehicles["id"].unique(maintain_order=True)
    )
    return pl.concat(tables).with_columns(set=pl.lit(name), file=pl.lit(str(path)))


def all_drives():
    files = [(name, path) for name in SETS for path in ordinary_traffic.files(name)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return pl.concat(pool.map(every_ego, *zip(*files, strict=True)))


def near_crash_series(windows):
    """By score, its values in each window."""
    firsts = {window.event: window for window in windows}
    events = {event: classic(window.filtered, "ego") for event, window in firsts.items()}
    parts = [events[w.event].filter(pl.col("time").is_in(w.times.tolist())) for w in windows]
    series = {name: [part[name].to_numpy() for part in parts] for name in MEASURES}
    for model, settings in MODELS.items():
        series[model] = [near_crashes.criticalities(window, settings) for window in windows]
    return series


def estimate(statistic, groups, digits):
    """`statistic(indices)` with its 95% interval, from a bootstrap over `groups`."""
    low, high = np.percentile([statistic(drawn) for drawn in resamples(groups)], [2.5, 97.5])
    return f"{statistic(np.arange(len(groups))):.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def precision_row(name, series, critical, events):
    def cell(scores):
        return estimate(
            lambda drawn: near_crashes.average_precision(scores[drawn], critical[drawn]), events, 3
        )

    return name, *(cell(near_crashes.window_scores(series, lead)) for lead in LEADS)


def alarms_in(frames, name):
    drives = frames.select("file", "ego", name).partition_by("file", "ego")
    return Alarms([drive[name].to_numpy() for drive in drives], FLOORS.get(name, -np.inf))


def warning_row(name, series, events, alarms):
    """`series` and `events` are those of the near-crashes."""
    threshold = alarms.threshold_for(ALARM_RATE)
    warned = np.array([100 * (steady(values) > threshold).any() for values in series])
    leads = near_crashes.lead_times(series, threshold)
    return (
        name,
        f"{'above' if SIGNS[name] > 0 else 'below'} {SIGNS[name] * threshold:.2f}",
        estimate(lambda drawn: warned[drawn].mean(), events, 0),
        estimate(lambda drawn: leads[drawn].mean(), events, 2),
    )


def scale_rows(frames):
    yield "model", "traffic", "vehicle-hours", "median", *(f"above {level}" for level in LEVELS)
    for model in MODELS:
        for name in SETS:
            part = frames.filter(set=name)
            alarms, median = alarms_in(part, model), part.filter("sampled")[model].median()
            rates = (f"{alarms.rate_at(level):.0f}" for level in LEVELS)
            yield model, name, f"{alarms.hours:.2f}", f"{median:.3f}", *rates


def tables(frames):
    """The rows of each table, header first, by the name of its mark. It also draws the figure."""
    windows = near_crashes.windows()
    critical, events = np.array([w.critical for w in windows]), np.array([w.event for w in windows])
    series = near_crash_series(windows)
    positives = {name: [series[name][row] for row in np.flatnonzero(critical)] for name in SIGNS}
    alarms = {name: alarms_in(frames, name) for name in SIGNS}
    plot_lead_times(alarms, positives, ALARM_RATE, DOCS / "lead-time.png")
    return {
        "precision": [
            ("score", *(f"L = {lead:g} s" for lead in LEADS)),
            *(precision_row(name, series[name], critical, events) for name in SIGNS),
        ],
        "alarms": [
            ("score", "threshold", "recall [%]", "mean lead time [s]"),
            *(warning_row(n, positives[n], events[critical], alarms[n]) for n in SIGNS),
        ],
        "scale": list(scale_rows(frames)),
    }
