"""The replay as a figure for a paper: the scene at the peak, above the series."""

from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patheffects import withStroke

from closecall.report.figure import RISK_COLOURS, WIDTH, draw_road, figure_at, label
from closecall.report.palette import COLOURS, SHARES, STATES
from closecall.report.replay import Replay
from closecall.report.roadway import Stroke, roadway
from closecall.risk.measures.over_time import UNITS
from closecall.risk.timeline import measures_in

_LONGEST_TIME = 10.0  # s: the axis of a measure in seconds ends here


def plot_replay(replay: Replay, path: Path) -> None:
    """Save the figure to `path`."""
    table, measures = replay.table, measures_in(replay.table)
    _, _, width, height = replay.view
    heights = [float(np.clip(0.8 * WIDTH * height / width, 1.5, 3.5)), 1.4, *[0.7] * len(measures)]
    with figure_at(path, sum(heights) + 1.1) as figure:
        scene, *series = figure.subplots(len(heights), height_ratios=heights)
        _draw_scene(scene, replay)
        _draw_risk(series[0], replay)
        for axes, name in zip(series[1:], measures, strict=True):
            values = table[name].to_numpy()
            axes.plot(table["time"], values, ".-", color=COLOURS["ego"], markersize=1.5)
            axes.set_ylabel(f"{name} [{UNITS[name]}]" if UNITS[name] else name)
            if UNITS[name] == "s" and name != "tet" and (values < _LONGEST_TIME).any():
                axes.set_ylim(0, min(axes.get_ylim()[1], _LONGEST_TIME))
            axes.sharex(series[0])
        for axes in series:
            axes.axvline(replay.scene.time, color=COLOURS["other"], linewidth=0.6)
            axes.tick_params(labelbottom=axes is series[-1])
        series[-1].set_xlabel("time [s]")
        figure.align_ylabels()


def _draw_scene(axes: Axes, replay: Replay) -> None:
    scene = replay.scene
    thinned = replay.assessments[replay.peak]
    x, y, width, height = replay.view
    road = roadway(scene.road, replay.origin[None], 4 * max(width, height))
    draw_road(axes, [Stroke(style, replay.viewed(points)) for style, points in road])
    halo = [withStroke(linewidth=2.5, foreground="white")]

    threat_paths = list(replay.viewed(thinned.threat_paths))
    axes.add_collection(LineCollection(threat_paths, color=COLOURS["threat"], lw=0.4, ls=":"))
    paths = replay.viewed(thinned.paths)
    order = np.argsort(-np.hypot(*paths[:, -1].T))  # the long ones underneath
    paths = paths[order]
    colours = RISK_COLOURS(thinned.risks[order])
    axes.add_collection(LineCollection(list(paths), colors=colours, linewidth=0.6, alpha=0.8))
    last_x, last_y = paths[:, -1].T
    ends = axes.scatter(last_x, last_y, 5, thinned.risks[order], cmap=RISK_COLOURS, vmin=0, vmax=1)
    bar = axes.inset_axes((1.02, 0.0, 0.015, 1.0))
    axes.figure.colorbar(ends, cax=bar, label="risk of each hypothesis")

    above = (
        -1 if replay.other and np.vstack(replay.outline(replay.other))[:, 1].mean() < -0.3 else 1
    )
    for name in scene.ids:
        role = "ego" if name == replay.ego else "threat" if name == replay.other else "other"
        pieces = replay.outline(name)
        axes.add_collection(PolyCollection(pieces, color=COLOURS[role], linewidth=0.5, zorder=4))
        if role != "other":
            corners = np.vstack(pieces)
            side = above if role == "threat" else -above
            axes.annotate(
                label(name) if role == "threat" else "ego",
                (corners[:, 0].mean(), side * (side * corners[:, 1]).max()),
                (0, 7 * side),
                textcoords="offset points",
                ha="center",
                va="center",
                color=COLOURS[role],
                path_effects=halo,
                zorder=6,
            )
    ink = COLOURS["escape"]
    axes.plot(*replay.viewed(thinned.escape[:, :2]).T, color=ink, path_effects=halo, zorder=3)
    ghost = replay.outline(replay.ego, thinned.escape[-1])
    axes.add_collection(PolyCollection(ghost, fc="none", ec=ink, ls="--", lw=0.7, zorder=5))

    peak = replay.table.row(replay.peak, named=True)
    way = "No way out; least risky" if peak["unavoidable"] else "Way out"
    title = f"At {round(scene.time, 3)} s. {way} (black): {peak['escape']}"
    axes.set_title(title, loc="left", fontsize=8)
    axes.dataLim.set_points(np.array([[-width, -height], [width, height]]) / 2 + (x, y))
    axes.margins(0)
    axes.autoscale_view()
    axes.set(xlabel="ahead of the ego [m]", ylabel="to its left [m]")


def _draw_risk(axes: Axes, replay: Replay) -> None:
    table = replay.table
    time = table["time"].to_numpy()
    marker = "o" if table.height == 1 else ""
    handles: list[Artist] = [
        *axes.plot(time, table["criticality"], color=COLOURS["escape"], marker=marker),
        *axes.plot(time, table["escape_risk"], "--", color=COLOURS["escape"], linewidth=0.8),
    ]
    names = ["criticality", "risk of the way out"]
    if replay.shares:
        colours = [
            COLOURS["other"] if name is None else SHARES[number]
            for number, name in enumerate(replay.shares)
        ]
        handles += axes.stackplot(time, *replay.shares.values(), colors=colours, alpha=0.65)
        names += [f"share of {'the rest' if n is None else label(n, 14)}" for n in replay.shares]
    decisions = replay.drive.decisions
    if decisions is not None:
        for name, colour in STATES.items():
            held = decisions["state"].eq_missing(name).to_numpy()
            if held.any():
                until_next = held | (np.roll(held, 1) & (time > time[0]))
                handles.append(
                    axes.fill_between(time, -0.12, -0.03, until_next, color=colour, lw=0)
                )
                names.append(name)
    axes.legend(handles, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderpad=0)
    axes.margins(x=0)
    axes.set(ylabel="probability", ylim=(0 if decisions is None else -0.14, 1.03))
