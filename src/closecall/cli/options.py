"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import closecall
from closecall.cli.terminal import STANDARD_OUTPUT


class ModelName(StrEnum):
    """The two sets of hypotheses."""

    published = "published"
    driver = "driver"


class BackendName(StrEnum):
    """Where the kernels run."""

    cpu = "cpu"
    cuda = "cuda"


Backend = Annotated[BackendName, typer.Option(help="Compute on the processor, or on a GPU.")]
Model = Annotated[
    ModelName, typer.Option(help="Hypotheses: all that vehicles can do, or what drivers do.")
]
Config = Annotated[Path | None, typer.Option(metavar="TOML", help="Settings to change.")]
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


def check_outputs(
    *inputs: str | Path | None,
    out: Path | None = None,
    report: Path | None = None,
    plot: Path | None = None,
) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    from closecall.formats import output

    table = None if out == STANDARD_OUTPUT else out
    for path, suffixes in (
        (table, output.TABLE_SUFFIXES),
        (report, output.PAGE_SUFFIXES),
        (plot, output.FIGURE_SUFFIXES),
    ):
        if path:
            output.check_target(path, suffixes, *(Path(given) for given in inputs if given))
