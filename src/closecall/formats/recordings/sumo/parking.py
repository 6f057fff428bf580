"""Parked vehicles, which SUMO takes off the road and draws beside it, whatever is there."""

import numpy as np
import polars as pl

from closecall.errors import listing
from closecall.geometry.outline import box_corners, placed

_SIDEWAYS = 1.0  # m in one step, which only a leap to the roadside explains
_LEAP = 2.0  # m in the step before standing, if there is no heading to tell sideways


def without_stacked(tracks: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    """`tracks` without the stays in which a parked vehicle is drawn on top of somebody else.

    Positions are of the front. The rows are in order of time.
    """
    by_track = (
        tracks.select("id", "type", "time", "x", "y", "heading", "length", "width")
        .with_row_index("row")
        .sort(pl.col("id").hash(), maintain_order=True)
    )
    goes_on = pl.col("id") == pl.col("id").shift()
    dx, dy = (pl.when(goes_on).then(pl.col(name).diff()) for name in ("x", "y"))
    before = pl.col("heading").shift()
    sideways = (dy * before.cos() - dx * before.sin()).abs() > _SIDEWAYS
    marked = by_track.with_columns(
        moved=((dx != 0) | (dy != 0)).fill_null(True),
        set_down=pl.coalesce(sideways, dx**2 + dy**2 > _LEAP**2, True),
        course=pl.coalesce("heading", pl.arctan2(dy, dx).shift(), 0.0),
    ).with_columns(stay=pl.col("moved").cum_sum())
    walking = pl.col("type").eq_missing("pedestrian")
    ends = marked.filter(~pl.col("moved")).group_by("stay").agg(end=pl.col("time").max())
    stays = marked.filter("moved", "set_down", ~walking).join(ends, on="stay").sort("row")
    stays = stays.filter(
        pl.all_horizontal(pl.col("x", "y", "course", "length", "width").is_finite())
    )
    if stays.is_empty():
        return tracks
    stacked = stays.filter(_covering(stays, marked.filter(walking)))
    if stacked.is_empty():
        return tracks
    notices.append(
        "SUMO draws parked vehicles beside the road, even on top of others; these are left out "
        f"while they are parked: {listing(stacked['id'].unique(maintain_order=True))}"
    )
    kept = marked.join(stacked, on="stay", how="anti")["row"]
    return tracks[kept.sort()]


def _covering(stays: pl.DataFrame, walkers: pl.DataFrame) -> pl.Series:
    """Whether each stay overlaps one that began earlier, or a pedestrian."""
    import shapely

    boxes = shapely.polygons(
        [
            placed(box_corners(length, width) - (length / 2, 0.0), x, y, heading)
            for length, width, x, y, heading in stays["length", "width", "x", "y", "course"].rows()
        ]
    )
    start, end = stays["time"].to_numpy(), stays["end"].to_numpy()
    covering = np.zeros(len(boxes), bool)
    tree = shapely.STRtree(boxes)
    for later, box in enumerate(boxes):
        earlier = tree.query(box, "intersects")
        covering[later] = ((earlier < later) & (end[earlier] >= start[later])).any()
    if walkers.height:
        points, reach = shapely.points(walkers["x", "y"].to_numpy()), walkers["width"].to_numpy()
        walker, stay = tree.query(points, "dwithin", reach)
        time = walkers["time"].to_numpy()[walker]
        covering[stay[(start[stay] <= time) & (time <= end[stay])]] = True
    return pl.Series(covering)
