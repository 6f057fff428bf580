"""Options that several commands share."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import closecall
from closecall.cli.terminal import STANDARD_OUTPUT
from closecall.errors import InputError


class ModelName(StrEnum):
    """The two sets of hypotheses."""

    published = "published"
    driver = "driver"


class TracksName(StrEnum):
    """Which states to use."""

    raw = "raw"
    filtered = "filtered"
    smoothed = "smoothed"


class ExportName(StrEnum):
    """The formats of test cases."""

    xosc = "xosc"
    commonroad = "commonroad"


class BackendName(StrEnum):
    """Where the kernels run."""

    cpu = "cpu"
    cuda = "cuda"


Backend = Annotated[BackendName, typer.Option(help="Compute on the processor, or on a GPU.")]
Model = Annotated[
    ModelName, typer.Option(help="Hypotheses: all that vehicles can do, or what drivers do.")
]
Tracks = Annotated[
    TracksName, typer.Option(help="States as read, from earlier samples only, or from all.")
]
Config = Annotated[Path | None, typer.Option(metavar="TOML", help="Settings to change.")]
Ego = Annotated[str | None, typer.Option(metavar="ID", help="Whose risk to assess.")]
Time = Annotated[
    float | None, typer.Option(metavar="T", help="One of the ego's frames. [default: its first]")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Write every frame to a .csv, .parquet or .json; - prints CSV."
    ),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a .png, .svg or .pdf.")]
Report = Annotated[Path | None, typer.Option(metavar="HTML", help="Write a replay.")]


def settings_of(model: ModelName, config: Path | None) -> "closecall.Settings":
    """The model's settings, with what `config` changes."""
    settings: closecall.Settings = getattr(closecall.Settings, model.value)()
    return closecall.Settings.from_toml(config, settings) if config else settings


def numbers_in(text: str, example: str) -> list[float]:
    """The numbers between the commas of `text`: as many as the `example` of the option has."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != example.count(",") + 1 or not all(map(math.isfinite, numbers)):
        raise InputError(f"cannot use {text!r}; give numbers as in {example}")
    return numbers


def check_outputs(
    *inputs: str | Path | None,
    out: Path | None = None,
    report: Path | None = None,
    plot: Path | None = None,
    suffixes: tuple[str, ...] = (),
    json: bool = False,
) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    from closecall.formats import output

    if json and out == STANDARD_OUTPUT:
        raise InputError("only one of --json and --out - can print")
    table = None if out == STANDARD_OUTPUT else out
    for path, endings in (
        (table, suffixes or output.TABLE_SUFFIXES),
        (report, output.PAGE_SUFFIXES),
        (plot, output.FIGURE_SUFFIXES),
    ):
        if path:
            output.check_target(path, endings, *(Path(given) for given in inputs if given))
