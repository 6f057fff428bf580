"""What a scan lists in ordinary traffic, real near-crashes and generated events, and two rules.

usage: python -m evaluation.validation.conflicts [ordinary near_crashes cross_validation events]

The two rules get the same cleaned tracks as the scan.
"""

import sys
import warnings
from itertools import product
from unittest import mock

import numpy as np
import polars as pl

import closecall
from closecall.risk.conflicts import evasions
from closecall.risk.conflicts.description import CONFLICT, HINDSIGHT
from closecall.risk.conflicts.search import find_conflicts
from closecall.scenarios.events import FAMILIES, event
from closecall.scenarios.tracker_noise import NOISES, tracked
from evaluation import ordinary_traffic
from evaluation.data_files import DATA
from evaluation.ordinary_traffic import RULES, by_rules, vehicle_hours

SEEDS = range(1000, 1020)  # the thresholds were chosen on seeds below 20
METHODS = ("closecall", *RULES)


def conflicts(cleaned):
    rows = find_conflicts(cleaned, closecall.Settings.driver()).conflicts
    return pl.DataFrame(rows, CONFLICT | HINDSIGHT)


def by_each_method(recording):
    cleaned = closecall.clean(recording)
    return {"closecall": conflicts(cleaned), **by_rules(cleaned)}


def ordinary():
    print("| data | vehicle-hours | collisions |", " | ".join(METHODS), "|")
    listed = []
    for name in ordinary_traffic.SETS:
        hours, counts, collisions = 0.0, np.zeros(len(METHODS), int), 0
        for path in ordinary_traffic.files(name):
            recording = closecall.load(path)
            found = by_each_method(recording)
            hours += vehicle_hours(recording)
            counts += [found[method].height for method in METHODS]
            collisions += found["closecall"]["contact"].sum()
            listed.append(found["closecall"].with_columns(file=pl.lit(path.name)))
        cells = (f"{count / hours:.1f} ({count})" for count in counts)
        print(f"| {name} | {hours:.2f} | {collisions} |", " | ".join(cells), "|")
    shown = "file", "ego", "other", "peak", "share", "kind", "evidence", "margin", "closing_speed"
    print(pl.concat(listed).select(*shown, "evasion_acceleration").write_csv(float_precision=2))


def _windows():
    windows = pl.read_csv(DATA / "near_crashes" / "windows.csv")
    return windows.with_columns(critical=pl.col("label") != "ordinary")


def _hit(windows, found):
    """Whether a conflict of the ego overlaps each window. `found` has a table for each file."""
    with_ego = (pl.col("ego") == "ego") | (pl.col("other") == "ego")
    return np.array(
        [
            found[file].filter(with_ego, pl.col("start") <= end, pl.col("end") >= start).height > 0
            for file, start, end in windows["file", "start", "end"].rows()
        ]
    )


def near_crashes():
    windows = _windows()
    names = windows["file"].unique(maintain_order=True)
    found = {name: by_each_method(closecall.load(DATA / "near_crashes" / name)) for name in names}
    critical = windows["critical"].to_numpy()
    for method in METHODS:
        hit = _hit(windows, {name: each[method] for name, each in found.items()})
        print(
            f"{method}: {hit[critical].sum()} of {critical.sum()} near-crashes, "
            f"{hit[~critical].sum()} of {(~critical).sum()} ordinary windows"
        )


def cross_validation():
    """Choose the two thresholds of an evasion in five folds, by event and by NGSIM scene."""
    windows = _windows()
    names = windows["file"].unique(maintain_order=True).to_list()
    scenes = [closecall.load(path) for path in ordinary_traffic.files("NGSIM")]
    with mock.patch.object(evasions, "LEAST_NEED", 0.7):
        loose = {
            name: conflicts(closecall.clean(closecall.load(DATA / "near_crashes" / name)))
            for name in names
        }
        in_traffic = [conflicts(closecall.clean(scene)) for scene in scenes]
    hours = np.array([vehicle_hours(scene) for scene in scenes])

    grid = list(product((0.7, 1.0, 1.3, 1.6, 2.0), (3.0, 3.5, 4.0)))
    hits, counts = [], []
    for need, hard in grid:
        kept = (pl.col("evidence") != "evasion") | (pl.col("evasion_acceleration") >= hard)
        needed = pl.col("closing_speed") >= 2 * need * pl.col("margin")
        kept &= needed | (pl.col("evidence") == "close pass")
        hits.append(_hit(windows, {name: table.filter(kept) for name, table in loose.items()}))
        counts.append([table.filter(kept).height for table in in_traffic])
    hits, counts, critical = np.array(hits), np.array(counts), windows["critical"].to_numpy()
    folds = np.array([names.index(name) % 5 for name in windows["file"]])
    scene_folds = np.arange(len(scenes)) % 5
    held_out, listed = np.zeros(len(folds), bool), 0
    for fold in range(5):
        train, train_scenes = folds != fold, scene_folds != fold
        rate = counts[:, train_scenes].sum(axis=1) / hours[train_scenes].sum()
        quiet = (hits[:, train & ~critical].mean(axis=1) <= 5 / 287) & (rate <= 10)
        best = (quiet * hits[:, train & critical].sum(axis=1) - rate / 1e3).argmax()
        held_out[~train] = hits[best, ~train]
        listed += counts[best, ~train_scenes].sum()
        print(f"fold {fold}: required and observed braking of at least {grid[best]} m/s²")
    print(
        f"held out: {held_out[critical].sum()} near-crashes, {held_out[~critical].sum()} ordinary "
        f"windows, {listed / hours.sum():.1f} conflicts per vehicle-hour on NGSIM"
    )


def state_errors(cleaned, truth):
    """Of every speed [m/s], and of the cars' headings [degrees]."""
    both = cleaned.tracks.join(truth, on=["time", "id"], suffix="_true")
    turn = (both["heading"] - both["heading_true"]).filter(both["type"] == "car").to_numpy()
    speed = (both["speed"] - both["speed_true"]).to_numpy()
    return speed, np.degrees(abs(np.angle(np.exp(1j * turn))))


def events():
    drawn = {(family, seed): event(family, seed) for family in FAMILIES for seed in SEEDS}
    print("| noise |", " | ".join(f"{m}: events, twins" for m in METHODS), "| speed | headings |")
    for name, noise in NOISES.items():
        found, errors, wrong = [], [], []
        for (family, seed), pair in drawn.items():
            for critical, truth in zip((True, False), pair, strict=True):
                seen = closecall.Recording(tracked(truth, noise, np.random.default_rng(seed)))
                cleaned = closecall.clean(seen)
                tables = conflicts(cleaned), *by_rules(cleaned).values()
                found.append([table.height > 0 for table in tables])
                errors.append(state_errors(cleaned, truth))
                crash = critical and family == "crash"
                if found[-1][0] != critical or tables[0]["contact"].any() != crash:
                    wrong.append((family, seed, critical, tables[0]["evidence"].to_list()))
        shares = 100 * np.reshape(found, (-1, 2, len(METHODS))).mean(axis=0).T
        speed, heading = map(np.concatenate, zip(*errors, strict=True))
        cells = " | ".join(f"{critical:.1f}%, {harmless:.1f}%" for critical, harmless in shares)
        rms, within = np.sqrt(np.mean(speed**2)), 100 * np.mean(heading <= 10)
        print(f"| {name} | {cells} | {rms:.2f} m/s | {within:.1f}% |")
        print("missed, false or of the wrong sort:", wrong, file=sys.stderr)


if __name__ == "__main__":
    warnings.simplefilter("ignore", closecall.InputWarning)
    for part in sys.argv[1:] or ("ordinary", "near_crashes", "cross_validation", "events"):
        globals()[part]()
