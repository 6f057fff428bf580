"""Both models and the classic measures on real traffic, for `make validate`."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import polars as pl

import closecall
from evaluation import near_crashes
from evaluation.data_files import ngsim_scenes
from evaluation.near_crashes import LEADS, RATE, resamples, steady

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
FALSE_ALARMS = 0.05  # share of the ordinary windows that may raise an alarm


def assessed(recording, ego, times):
    """For each of `times`: every score, signed so that higher is more critical, and the flags."""
    table = closecall.measures.table(recording, ego, MEASURES).filter(
        pl.col("time").is_in(times.tolist())
    )
    table = table.with_columns((pl.col(name) * SIGNS[name]).fill_null(-np.inf) for name in MEASURES)
    scenes = [recording.scene(time, ego) for time in times]
    for model, settings in MODELS.items():
        results = [closecall.assess(scene, settings) for scene in scenes]
        columns = {
            model: [result.criticality for result in results],
            f"{model} unavoidable": [result.unavoidable for result in results],
            f"{model} threat": [result.threat or "" for result in results],
            "contact": [result.contact for result in results],
        }
        table = table.with_columns(pl.DataFrame(columns))
    return table


def every_ego(path):
    warnings.simplefilter("ignore", closecall.InputWarning)
    recording = closecall.load(path)
    tables = (
        assessed(recording, ego, recording.times(ego)).with_columns(ego=pl.lit(ego))
        for ego in recording.ids
    )
    return pl.concat(tables).with_columns(scene=pl.lit(path.name.removesuffix("_T-1.xml.gz")))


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


def alarm_row(name, series, critical, events, drives):
    threshold = near_crashes.threshold_at(series, critical, FALSE_ALARMS)
    leads = near_crashes.lead_times(series, threshold)[critical]
    onsets = [
        np.diff(steady(drive[name].to_numpy()) > threshold, prepend=False).nonzero()[0][::2].size
        for drive in drives
    ]
    onsets, hours = np.array(onsets), np.array([drive.height / RATE / 3600 for drive in drives])
    scenes = np.array([drive["scene"][0] for drive in drives])
    return (
        name,
        f"{'above' if SIGNS[name] > 0 else 'below'} {SIGNS[name] * threshold:.2f}",
        estimate(lambda drawn: 100 * (leads[drawn] > 0).mean(), events[critical], 0),
        estimate(lambda drawn: leads[drawn].mean(), events[critical], 2),
        estimate(lambda drawn: onsets[drawn].sum() / hours[drawn].sum(), scenes, 0),
    )


def ordinary_rows(frames):
    clean = frames.filter(~pl.col("contact").any().over("scene", "ego"))
    yield (
        "egos",
        "frames",
        "model",
        "median criticality",
        "at least 0.5",
        "at least 0.5 and in contact",
        "frames unavoidable",
    )
    for egos, part in (("all", frames), ("never in contact", clean)):
        for model in MODELS:
            high = part[model] >= 0.5
            shares = f"{high.mean():.2%}", f"{(high & part['contact']).mean():.2%}"
            yield (
                egos,
                f"{part.height:,}",
                model,
                f"{part[model].median():.3f}",
                *shares,
                part[f"{model} unavoidable"].sum(),
            )


def flagged_rows(frames):
    clean = frames.filter(~pl.col("contact").any().over("scene", "ego"))
    pair = pl.concat_list("ego", "published threat").list.sort().list.join(" and ").alias("pair")
    cases = clean.filter("published unavoidable").group_by("scene", pair)
    yield "scene", "vehicles", "frames", "from [s]", "to [s]"
    yield from (
        cases.agg(pl.len(), start=pl.col("time").min(), end=pl.col("time").max())
        .sort("scene")
        .rows()
    )


def tables():
    """The rows of each table, header first, by the name of its mark."""
    windows = near_crashes.windows()
    scored = [assessed(window.recording, "ego", window.times) for window in windows]
    critical, events = np.array([w.critical for w in windows]), np.array([w.event for w in windows])
    series = {name: [table[name].to_numpy() for table in scored] for name in SIGNS}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        frames = pl.concat(pool.map(every_ego, ngsim_scenes()))
    drives = [drive for drive in frames.partition_by("scene", "ego") if drive.height > 2]
    return {
        "precision": [
            ("score", *(f"L = {lead:g} s" for lead in LEADS)),
            *(precision_row(name, series[name], critical, events) for name in SIGNS),
        ],
        "alarms": [
            (
                "score",
                "threshold",
                "recall [%]",
                "mean lead time [s]",
                "NGSIM false positives an hour",
            ),
            *(alarm_row(name, series[name], critical, events, drives) for name in SIGNS),
        ],
        "ordinary": list(ordinary_rows(frames)),
        "flagged": list(flagged_rows(frames)),
    }
