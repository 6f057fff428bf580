"""A plan over what it was planned on."""

import os
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from shapely.plotting import patch_from_polygon

from closecall.formats.output import FIGURE_SUFFIXES, check_target
from closecall.geometry.outline import placed
from closecall.geometry.polyline import stations
from closecall.plan import FreeSpace, Grid, ParkingCase, Plan
from closecall.report.figure import draw_objects, draw_road, figure_at, show_around
from closecall.report.palette import COLOURS
from closecall.report.roadway import roadway
from closecall.world.road import Road
from closecall.world.scene import Scene

_FOOTPRINTS = 1.0  # m between those of a parking car


def plot_plan(
    plan: Plan,
    path: str | os.PathLike[str],
    over: Grid | FreeSpace | ParkingCase | Road | Scene | None = None,
) -> None:
    """Draw `plan` to a .png, .svg or .pdf. One with timing is coloured by its speed."""
    check_target(Path(path), FIGURE_SUFFIXES)
    points = plan.path[:, :2]
    with figure_at(Path(path), 4.6) as figure:
        axes = figure.subplots()
        if isinstance(over, Scene):
            ego = over.index(over.ego)
            show_around(axes, over, np.vstack([points, (over.x[ego], over.y[ego])]))
            draw_objects(axes, over)
        else:
            draw_road(axes, roadway(over) if isinstance(over, Road) else [])
            _draw_obstacles(axes, plan, over)
        axes.plot(*points.T, color=COLOURS["threat"], linewidth=1.3, zorder=4)
        for end, marker in ((points[:1], "o"), (points[-1:], "*" if plan.found else "X")):
            axes.plot(*end.T, marker, color=COLOURS["escape"], markersize=6, zorder=6)
        if plan.speeds is not None:
            dots = axes.scatter(points[:, 0], points[:, 1], 7, plan.speeds, zorder=5)
            figure.colorbar(dots, label="speed [m/s]", aspect=40, pad=0.02)
        title = f"Length {plan.length:.1f}" if plan.found else f"Not found: {plan.reason}"
        axes.set_title(title, loc="left")
        axes.autoscale_view()


def _draw_obstacles(axes: Axes, plan: Plan, over: object) -> None:
    if isinstance(over, Grid):
        shades = ListedColormap([COLOURS["ground"], COLOURS["other"]])
        axes.imshow(over.blocked, shades, vmin=0, vmax=1, interpolation="nearest")
        axes.set(xlabel="column", ylabel="row", adjustable="box")
    elif isinstance(over, FreeSpace):
        free = shapely.orient_polygons(over.area)
        axes.add_patch(patch_from_polygon(free, color=COLOURS["ground"], linewidth=0))
        axes.set_facecolor(COLOURS["other"])
    elif isinstance(over, ParkingCase):
        solid = [np.asarray(each) for each in over.obstacles]
        axes.add_collection(PolyCollection(solid, color=COLOURS["other"], linewidth=0))
        spaced = np.diff(stations(plan.path[:, :2])[: len(plan.path)] // _FOOTPRINTS, prepend=0) > 0
        for poses, width in ((plan.path[spaced], 0.25), (np.array([over.start, over.goal]), 1.2)):
            cars = [placed(over.car.corners, *pose) for pose in poses]
            axes.add_collection(PolyCollection(cars, fc="none", ec=COLOURS["ego"], linewidth=width))
