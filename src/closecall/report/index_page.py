"""The page that ranks, filters and maps the conflicts of a scan."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import polars as pl

from closecall.report.page import columns, compact, numbers, page
from closecall.report.places import Place, seen_at
from closecall.risk.conflicts.candidates import Evidence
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
    short = _short_names(file["file"] for file in facts["files"])
    places: list[dict[str, Any]] = []
    for here in sorted(listed.partition_by("place"), key=len, reverse=True):
        place, files = place_at(here["place"][0]), here["file"].unique().sort()
        spots[here["row"], :2] = seen_at(place, here["x", "y"].to_numpy()).round(1)
        spots[here["row"], 2] = len(places)
        room -= len(compact(place))
        name = short[files[0]] + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        road = place["road"] if room > 0 else []
        places.append({"name": name, "heading": place["heading"], "road": road})
    table = columns(listed.drop("row", "place", "x", "y", "latitude", "longitude"))
    table |= dict(zip(("x", "y", "place"), map(numbers, spots.T), strict=True))
    table["name"] = [short[file] for file in listed["file"]]
    evidence = [each.words for each in reversed(Evidence)]
    failed = len(facts["failures"])
    headline = f"{_count(conflicts.height, 'conflict')} in {_count(len(facts['files']), 'file')}"
    return page(
        "index",
        facts | {"table": table, "places": places, "kinds": KINDS, "evidence": evidence},
        settings,
        headline=headline + (f"; {_count(failed, 'file')} failed" if failed else ""),
        method=f"{facts['tracks']} tracks · threshold {facts['threshold']:g}",
        artefacts=_count(facts["artefacts"], "rejected candidate"),
        artefacts_file=facts["artefacts_file"],
        cut=f"This page lists the worst {len(listed):,}." if len(listed) < len(conflicts) else "",
    )


def _short_names(files: Iterable[str]) -> dict[str, str]:
    """Each file's name, with as many of its folders as it takes to tell it from the others."""
    parts = {file: re.split(r"[\\/]", file) for file in files}
    names: dict[str, str] = {}
    for depth in range(1, max(map(len, parts.values()), default=0) + 1):
        endings = {file: "/".join(path[-depth:]) for file, path in parts.items()}
        counts = Counter(endings.values())
        names = {file: name for file, name in endings.items() if counts[name] == 1} | names
    return {file: names.get(file, file) for file in parts}


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
