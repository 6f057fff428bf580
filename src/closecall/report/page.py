"""Putting a page together from its files in `assets`, so that it needs no other."""

import html
import json
from importlib import metadata, resources
from string import Template
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from closecall.report.palette import COLOURS, RISK, SHARES
from closecall.report.roadway import Stroke
from closecall.settings import Settings

CENTIMETRE = 0.01

_SCRIPTS = {
    "replay": ("draw.js", "chart.js", "rules.js", "replay.js"),
    "index": ("draw.js", "map.js", "index.js"),
}


def page(name: str, data: dict[str, Any], settings: Settings, **texts: str) -> bytes:
    """The page `name`.html, with its style, its scripts and `data`. All `texts` stay text."""
    data = data | {"colours": {"risk": RISK, "shares": SHARES, **COLOURS}}
    colours = "".join(f"--{role}:{colour};" for role, colour in COLOURS.items())
    texts |= {"version": metadata.version("closecall"), "settings": _toml(settings._criticality())}
    texts["model"] = f"{'driver' if settings.drivers else 'published'} model"
    filled = Template(_asset(f"{name}.html")).substitute(
        {key: html.escape(text) for key, text in texts.items()},
        style=f":root{{{colours}}}\n{_asset('page.css')}",
        script="\n".join(map(_asset, _SCRIPTS[name])),
        data=compact(data).replace("<", "\\u003c"),
    )
    return filled.encode(errors="replace")


def compact(data: object) -> str:
    """`data` as JSON without spaces."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def numbers(values: ArrayLike) -> list[float | str | None]:
    """`values` for JSON: rounded, with "inf" for never and null for undefined."""
    return [
        None if value != value else str(value) if abs(value) == np.inf else value or 0
        for value in np.asarray(values, float).round(6).tolist()
    ]


def columns(table: pl.DataFrame) -> dict[str, list[Any]]:
    """`table` for JSON."""
    return {c.name: numbers(c) if c.dtype.is_float() else c.to_list() for c in table}


def differences(values: ArrayLike, unit: float) -> list[int]:
    """`values` as whole `unit`s, each less the one before, which takes fewer digits."""
    whole = (np.asarray(values) / unit).round().astype(np.int64)
    return list(np.diff(whole, axis=0, prepend=0).ravel().tolist())


def strokes(road: list[Stroke]) -> list[tuple[str, list[int]]]:
    """A `roadway` for JSON."""
    return [(style, differences(points, CENTIMETRE)) for style, points in road]


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")


def _toml(table: dict[str, Any]) -> str:
    """Settings in the form that `--config` reads."""
    tables = {name: value for name, value in table.items() if isinstance(value, dict | None)}
    lines = [f"{name} = {json.dumps(value)}" for name, value in table.items() if name not in tables]
    lines += [f"\n[{name}]\n{_toml(value)}" for name, value in tables.items() if value]
    return "\n".join(lines)
