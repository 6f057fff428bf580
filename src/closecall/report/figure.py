"""What every figure shares, and the maps of a recording and of a scan."""

import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from closecall.arrays import Floats
from closecall.formats.output import atomic
from closecall.geometry.outline import placed
from closecall.report.page import CENTIMETRE
from closecall.report.palette import COLOURS, RISK
from closecall.report.places import Place, seen_at
from closecall.report.roadway import Stroke, roadway
from closecall.world.recording import Recording
from closecall.world.scene import Scene

RISK_COLOURS = LinearSegmentedColormap.from_list("risk", RISK)
WIDTH = 7.0  # inches: two columns of a paper

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "text.parse_math": False,  # an id may hold dollar signs
    "text.usetex": False,
    "svg.hashsalt": "closecall",
    "pdf.fonttype": 42,
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def figure_at(path: Path, height: float) -> Iterator[Figure]:
    """A figure `height` inches high, which is saved to `path` when the block ends."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the font draws a box for what it lacks
        figure = Figure(figsize=(WIDTH, height), layout="constrained")
        yield figure
        kind = path.suffix.lower().removeprefix(".")
        with atomic(path) as file:
            figure.savefig(file, format=kind, dpi=200, metadata=_UNDATED.get(kind))


def label(text: str, longest: int = 24) -> str:
    """A user's text, short enough and without control characters."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def draw_road(axes: Axes, road: list[Stroke]) -> None:
    """Draw a `roadway` to scale."""
    for style in ("path", "lane"):
        areas = [stroke.points for stroke in road if stroke.style == style]
        axes.add_collection(PolyCollection(areas, color=COLOURS[style], linewidth=0.3, zorder=0))
    for style, dashes in (("solid", "-"), ("dashed", (0, (6, 6))), ("track", "-")):
        lines = [stroke.points for stroke in road if stroke.style == style]
        axes.add_collection(
            LineCollection(lines, color=COLOURS["marking"], lw=0.5, linestyle=dashes, zorder=1)
        )
    axes.set_facecolor(COLOURS["ground"])
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x [m]", ylabel="y [m]")


def show_around(axes: Axes, scene: Scene, points: Floats) -> None:
    """Draw the road around `points` (n, 2), and show them all."""
    margin = scene.length[scene.index(scene.ego)]
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    draw_road(axes, roadway(scene.road, (low + high)[None] / 2, float(2 * (high - low).max())))
    axes.dataLim.set_points(np.array([low, high]))
    axes.margins(0)
    axes.autoscale_view()


def draw_objects(axes: Axes, scene: Scene, marked: Container[str] = ()) -> None:
    """Draw the objects' true shapes, with the ego and the `marked` ones in their colours."""
    for row, name in enumerate(scene.ids):
        role = "ego" if name == scene.ego else "threat" if name in marked else "other"
        pose = scene.x[row], scene.y[row], scene.heading[row]
        pieces = [placed(piece, *pose) for piece in scene._pieces(row)]
        shapes = PolyCollection(pieces, color=COLOURS[role], linewidth=0.3, zorder=3)
        axes.add_collection(shapes, autolim=False)


def plot_recording(recording: Recording, path: Path) -> None:
    """Draw the lanes and every track, with a dot where it starts."""
    tracks = [
        track["x", "y"].to_numpy()[:: track.height // 500 + 1]
        for track in recording.tracks.partition_by("id")
    ]
    with figure_at(path, 4.5) as figure:
        axes = figure.subplots()
        draw_road(axes, roadway(recording.road))
        axes.add_collection(LineCollection(tracks, color=COLOURS["ego"], lw=0.6, alpha=0.6))
        axes.scatter([t[0, 0] for t in tracks], [t[0, 1] for t in tracks], 4, COLOURS["ego"])
        axes.autoscale_view()


def plot_conflicts(place: Place, conflicts: pl.DataFrame, path: Path) -> None:
    """Draw ranked `conflicts` on their map, the worst on top."""
    road = [
        Stroke(style, np.reshape(steps, (-1, 2)).cumsum(axis=0) * CENTIMETRE)
        for style, steps in place["road"]
    ]
    conflicts = conflicts.reverse()
    x, y = seen_at(place, conflicts["x", "y"].to_numpy()).T
    with figure_at(path, 3.0) as figure:
        axes = figure.subplots()
        draw_road(axes, road)
        dots = axes.scatter(x, y, 14, conflicts["severity"], cmap=RISK_COLOURS, vmin=0, vmax=1)
        dots.set(edgecolor="white", linewidth=0.3, zorder=2)
        figure.colorbar(
            dots, label="severity; a collision from 1", extend="max", aspect=40, pad=0.02
        )
        axes.set(xlabel="along the map [m]", ylabel="across it [m]")
        axes.autoscale_view()
