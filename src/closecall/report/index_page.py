"""The page that ranks, filters and maps the conflicts of a scan."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from closecall.report.page import columns, compact, numbers, page
from closecall.report.places import Place, seen_at
from closecall.risk.encounter import KINDS
from closecall.settings import Settings

_MOST_CONFLICTS = 20_000
_ROADS = 8_000_000  # bytes for all maps; those with the fewest conflicts then go without lanes


def index_page(
    conflicts: pl.DataFrame,
    place_at: Callable[[str], Place],
    settings: Settings,
    facts: dict[str, Any],
) -> bytes:
    """The page for ranked `conflicts`, each with the key of its `place`."""
    listed = conflicts.head(_MOST_CONFLICTS).with_row_index("row")
    spots, room = np.empty((listed.height, 3)), _ROADS
    places: list[dict[str, Any]] = []
    for here in sorted(listed.partition_by("place"), key=len, reverse=True):
        place, files = place_at(here["place"][0]), here["file"].unique().sort()
        spots[here["row"], :2] = seen_at(place, here["x", "y"].to_numpy()).round(1)
        spots[here["row"], 2] = len(places)
        room -= len(compact(place))
        name = files[0] + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        road = place["road"] if room > 0 else []
        places.append({"name": name, "heading": place["heading"], "road": road})
    table = columns(listed.drop("row", "place", "x", "y"))
    table |= dict(zip(("x", "y", "place"), map(numbers, spots.T), strict=True))
    frames = sum(file["frames"] for file in facts["files"])
    failed = len(facts["failures"])
    headline = f"{_count(conflicts.height, 'conflict')} in {_count(len(facts['files']), 'file')}"
    return page(
        "index",
        facts | {"table": table, "places": places, "kinds": KINDS},
        settings,
        headline=headline + (f"; {_count(failed, 'file')} failed" if failed else ""),
        method=f"{frames:,} frames · a share of at least {facts['threshold']:g} is a conflict",
        cut=f"This page lists the worst {len(listed):,}." if len(listed) < len(conflicts) else "",
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
