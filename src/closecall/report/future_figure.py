"""Forecasts, corridors and prototypes as figures."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import BoundaryNorm

from closecall.predict import Forecast, Prototypes
from closecall.report.figure import draw_objects, draw_road, figure_at, show_around
from closecall.report.palette import COLOURS
from closecall.report.roadway import roadway
from closecall.risk.corridor.corridor import Corridor
from closecall.world.road import Road
from closecall.world.scene import Scene

_VISIBLE = 0.02  # probability
_AROUND = 40.0  # m from the ego, within which objects' polygons are drawn


def plot_forecasts(scene: Scene, forecasts: Mapping[str, Forecast], path: Path) -> None:
    """Each behaviour's mean, as strong as it is probable, and one standard deviation at its end."""
    shown = [b for each in forecasts.values() for b in each.behaviours if b.probability > _VISIBLE]
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 40))[:, None].view(float)
    with figure_at(path, 4.6) as figure:
        axes = figure.subplots()
        show_around(axes, scene, np.vstack([each.poses[:, :2] for each in shown]))
        draw_objects(axes, scene)
        for each in shown:
            variances, directions = np.linalg.eigh(each.covariances[-1, :2, :2])
            ellipse = each.poses[-1, :2] + circle * np.sqrt(variances.clip(0)) @ directions.T
            strength = 0.15 + 0.85 * each.probability
            axes.plot(*each.poses[:, :2].T, color=COLOURS["threat"], alpha=strength, linewidth=0.9)
            axes.fill(*ellipse.T, color=COLOURS["threat"], alpha=strength / 4, linewidth=0)
        axes.set_title(
            "Stronger is likelier. Ellipses: one standard deviation at the end", loc="left"
        )


def plot_corridor(corridor: Corridor, path: Path) -> None:
    """The road's boundary, and the polygons of the objects near the ego, coloured by time."""
    scene = corridor.scene
    ego = corridor.scene.index(corridor.scene.ego)
    apart = np.hypot(scene.x - scene.x[ego], scene.y - scene.y[ego])
    near = [scene.ids[row] for row in np.argsort(apart)[:5] if row != ego]
    near = [name for name in near if apart[scene.index(name)] < _AROUND] or near[:1]
    ends = [0.0, *(interval.end for interval in corridor.intervals)]
    colours = ScalarMappable(BoundaryNorm(ends, 256), colormaps["viridis"])
    points = [np.array([[scene.x[ego], scene.y[ego]]])]
    with figure_at(path, 4.6) as figure:
        axes = figure.subplots()
        for interval in corridor.intervals[::-1]:
            parts = shapely.get_parts([interval.polygon(name) for name in near])
            rims = [np.array(part.exterior.coords) for part in parts]
            colour = colours.to_rgba(np.array(interval.start))
            axes.add_collection(
                PolyCollection(rims, fc=(*colour[:3], 0.12), ec=colour, lw=0.7, zorder=2)
            )
            points += rims
        if corridor.road is not None:
            rings = [
                np.array(ring.coords)
                for ring in shapely.get_rings(shapely.get_parts(corridor.road))
            ]
            axes.add_collection(LineCollection(rings, color=COLOURS["ego"], linewidth=1, zorder=2))
        show_around(axes, scene, np.vstack(points))
        draw_objects(axes, scene, near)
        figure.colorbar(colours, ax=axes, label="seconds from now", aspect=40, pad=0.02)
        axes.set_title(
            f"The road's corridor, and the nearest objects', at a risk of {corridor.risk:.2g}",
            loc="left",
        )


def plot_prototypes(prototypes: Prototypes, road: Road, path: Path) -> None:
    """Each prototype, as wide as it is common, with a dot where it starts."""
    with figure_at(path, 4.6) as figure:
        axes = figure.subplots()
        draw_road(axes, roadway(road))
        widths = 0.5 * np.sqrt(prototypes.counts)
        axes.add_collection(
            LineCollection(prototypes.paths, color=COLOURS["ego"], lw=widths, alpha=0.5)
        )
        x, y = np.transpose([each[0] for each in prototypes.paths])
        axes.scatter(x, y, 4, COLOURS["ego"])
        axes.autoscale_view()
