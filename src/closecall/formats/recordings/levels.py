"""Traffic on several levels, which a plan view lays on top of each other."""

import polars as pl

_CELL = 3.0  # m, about a lane's width
_STOREY = 3.0  # m of height that no slope gains within a cell


def level_notices(tracks: pl.DataFrame) -> list[str]:
    """A warning if tracks pass over one another, going by their column `z` [m]."""
    if "z" not in tracks.columns:
        return []
    rise = pl.col("z").max() - pl.col("z").min()
    if not tracks.select(rise > _STOREY).item():
        return []
    cells = tracks.group_by((pl.col("x", "y") / _CELL).round() * _CELL).agg(rise=rise)
    stacked = cells.filter(pl.col("rise") > _STOREY).sort("x", "y")
    if stacked.is_empty():
        return []
    x, y, _ = stacked.row(0)
    return [
        f"traffic passes on several levels, as near x {x:.0f}, y {y:.0f}. Heights are not used, "
        "so conflicts between a bridge and the road below it are false"
    ]
