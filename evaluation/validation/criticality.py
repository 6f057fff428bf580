"""Regenerate the tables and the figures of docs/validation.md.

usage: python -m evaluation.validation.criticality [collisions] [catalogue] [road] [traffic]

With no argument, all four. `traffic` assesses all of NGSIM and KITTI twice, and is slow.
"""

import sys
import warnings

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import closecall
from closecall.scenarios.catalogue import GROUPS
from evaluation.data_files import DATA
from evaluation.pages import DOCS, publish
from evaluation.validation import traffic as validate_traffic
from evaluation.validation.traffic import MODELS

PAGE = "validation.md"
COLLISIONS = (
    ("DEU_Crit-1_1_T-1", "9"),
    ("ZAM_Urban-3_3_Repair", "8"),
    ("OSC_PedestrianCollision-1_1_T-1", "34"),
)


def anticipation(table):
    """Seconds from the start of the last unbroken run of `unavoidable` to the first contact."""
    contact = table["contact"].arg_max()
    avoidable = (~table["unavoidable"][:contact]).arg_true()
    return table["time"][contact] - table["time"][avoidable[-1] + 1 if len(avoidable) else 0]


def collisions():
    rows = [("file", "ego", "contact", "criticality a frame before", "threat", "unavoidable for")]
    for name, ego in COLLISIONS:
        table = closecall.assess_recording(closecall.load(DATA / "commonroad" / f"{name}.xml"), ego)
        contact = table["contact"].arg_max()
        before = table.row(contact - 1, named=True)
        verdict = f"{before['criticality']:.3f}", before["threat"], f"{anticipation(table):.1f} s"
        rows.append((name, ego, f"{table['time'][contact]} s", *verdict))
    publish(PAGE, "collisions", rows)


def catalogue():
    rows = [
        (
            "scenarios",
            "model",
            "collisions flagged",
            "anticipation: mean (range)",
            "false positives in harmless scenarios",
        )
    ]
    for group, scenarios in list(GROUPS.items())[:4]:  # not the model cars
        for model, settings in MODELS.items():
            times, harmless = [], []
            for name, scenario in scenarios.items():
                table = closecall.assess_recording(scenario.play(name), "ego", settings)
                if scenario.collides:
                    times.append(1e3 * anticipation(table))
                else:
                    harmless.append(table["unavoidable"].any())
            flagged = f"{np.count_nonzero(times)} of {len(times)}" if times else ""
            early = (
                f"{np.mean(times):.0f} ms ({min(times):.0f} to {max(times):.0f})" if times else ""
            )
            rows.append(
                (
                    group,
                    model,
                    flagged,
                    early,
                    f"{sum(harmless)} of {len(harmless)}" if harmless else "",
                )
            )
    publish(PAGE, "catalogue", rows)


def road():
    """Without a road, the ego may steer anywhere within 15 m."""
    mapped = closecall.load("scenario:two-lanes-blocked")
    anywhere = closecall.Settings(
        virtual_lane_width=30, own_lane_samples=7, weights={"steering_penalty": 1}
    )
    tables = {
        "with the road": closecall.assess_recording(mapped, "ego"),
        "without": closecall.assess_recording(closecall.Recording(mapped.tracks), "ego", anywhere),
    }
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, column, title in zip(
        panels,
        ("criticality", "escape_risk"),
        ("Criticality", "Risk of the best escape"),
        strict=True,
    ):
        for (label, table), style in zip(
            tables.items(), ({"color": "#0072B2"}, {"color": "#D55E00", "ls": "--"}), strict=True
        ):
            shown = table.with_columns(pl.col("time") - pl.col("time").max()).filter(
                pl.col("time") > -2.6
            )
            axes.plot(shown["time"], shown[column], label=label, **style)
        axes.set(title=title, xlabel="time to contact [s]")
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("probability")
    panels[1].legend(frameon=False, loc="upper left")
    figure.savefig(DOCS / "road-modelling.png", dpi=110, metadata={"Software": None})


def traffic():
    for name, rows in validate_traffic.tables(validate_traffic.all_drives()).items():
        publish(PAGE, name, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", closecall.InputWarning)
    parts = {part.__name__: part for part in (collisions, catalogue, road, traffic)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
