"""A threat assessment as a figure: the trees, the escapes, and the earliest collisions."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from closecall.arrays import Floats
from closecall.report.figure import draw_objects, figure_at, label, show_around
from closecall.report.palette import COLOURS
from closecall.risk.reach.threat import Outcome, Threat
from closecall.risk.reach.tree import Tree

_ESCAPES = ("#0072b2", "#009e73", "#cc79a7", "#111418", "#56b4e9", "#8c6d1f")
_BRANCHES = "#efb48c"
_DASHES = ("-", "--", "-.")


def plot_threat(threat: Threat, path: Path, plan: Floats | None = None) -> None:
    """Save the figure to `path`. `plan` holds the poses of one more trajectory."""
    scene = threat.scene
    edges = np.concatenate([np.empty((0, 2, 2)), *map(_edges, threat._trees.values())])
    paths = [each.poses[:, :2] for each in threat.escapes] + ([] if plan is None else [plan[:, :2]])
    points = np.vstack([edges[:, 1], *paths])
    with figure_at(path, 4.6) as figure:
        axes = figure.subplots()
        show_around(axes, scene, points)
        branches = LineCollection(list(edges), color=_BRANCHES, linewidth=0.35, rasterized=True)
        axes.add_collection(branches, autolim=False)
        draw_objects(axes, scene, threat._trees)
        handles = [_draw_escape(axes, threat, number) for number in range(len(threat.escapes))]
        names = [_caption(each, best=each is threat.best) for each in threat.escapes]
        if plan is not None:
            handles += axes.plot(*plan[:, :2].T, ":", color=COLOURS["escape"], lw=2, zorder=5)
            names.append("plan")
        handles += axes.plot([], [], color=_BRANCHES)
        handles += axes.plot([], [], color=COLOURS["threat"], lw=0.8)
        names += [f"{threat.nodes:,} nodes of the tree", "witnesses"]
        figure.legend(handles, names, loc="outside right upper", title="earliest collision (×)")


def _edges(tree: Tree) -> Floats:
    """(steps, 2, 2): where the centre is before and after each step. The root's is a point."""
    states = tree.states
    offset = tree.workspace.vehicle[0]["offset"]
    x, y = states["x"] + offset * states["cos"], states["y"] + offset * states["sin"]
    centres = np.column_stack([x, y])
    return np.stack([centres[states["previous"]], centres], axis=1)


def _draw_escape(axes: Axes, threat: Threat, number: int) -> Line2D:
    each = threat.escapes[number]
    colour = _ESCAPES[number % len(_ESCAPES)]
    dashes = _DASHES[number // len(_ESCAPES) % len(_DASHES)]
    width = 2.4 if each is threat.best else 1.3
    (line,) = axes.plot(
        *each.poses[:, :2].T,
        dashes,
        color=colour,
        linewidth=width,
        zorder=4 + (each.name == "brake"),
    )
    if each.threat is not None:
        x, y = (np.interp(each.collision_time, each.times, axis) for axis in each.poses[:, :2].T)
        axes.plot(x, y, "X", color=colour, markersize=8, markeredgecolor="white", mew=0.6, zorder=6)
    if each.witness:
        axes.plot(*each.witness.poses[:, :2].T, color=COLOURS["threat"], linewidth=0.8)
    return line


def _caption(each: Outcome, *, best: bool) -> str:
    if each.safe:
        time = "safe"
    else:
        time = "none found" if each.threat is None else f"{each.collision_time:.2f} s"
    return f"{label(each.name, 32)}: {time}{' (best)' * best}"
