"""The options of every command that reads a recording."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

import closecall
from closecall.errors import InputError


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


File = Annotated[str, typer.Argument(metavar="FILE", help="A recording, or scenario:NAME.")]
Origin = Annotated[str | None, _option("--origin", "LAT,LON", "Of a Lanelet2 map, or of degrees.")]


@dataclass(frozen=True)
class Reading:
    """What a file does not say of itself."""

    map: Annotated[str | None, _option("--map", "FILE", "A map for the tracks.")] = None
    format: Annotated[str | None, _option("--format", "NAME", "If the content misleads.")] = None
    case: Annotated[str | None, _option("--case", "ID", "One of a file's several cases.")] = None
    rate: Annotated[float | None, _option("--rate", "HZ", "Frames a second, for a table.")] = None
    column: Annotated[list[str] | None, _option("--column", "x=NAME", "A column's meaning.")] = None
    unit: Annotated[list[str] | None, _option("--unit", "x=UNIT", "A column's unit.")] = None
    type: Annotated[list[str] | None, _option("--type", "NAME=car", "A type's meaning.")] = None
    reference: Annotated[
        str | None, _option("--reference", "POINT", "centre, front or rear-axle.")
    ] = None
    origin: Origin = None

    def keywords(self) -> dict[str, Any]:
        """The same, as arguments of `closecall.load`."""
        return {
            "map": self.map,
            "format": self.format,
            "case": self.case,
            "rate": self.rate,
            "columns": _pairs(self.column, "--column x=PosX"),
            "units": _pairs(self.unit, "--unit heading=deg"),
            "types": _pairs(self.type, "--type rickshaw=motorcycle"),
            "reference": self.reference and self.reference.replace("center", "centre"),
            "origin": None if self.origin is None else _place(self.origin),
        }

    def load(self, file: str) -> "closecall.Recording":
        """Read `file`."""
        return closecall.load(file, **self.keywords())


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command, whose first parameter is a `Reading`, its fields as options instead."""
    options = inspect.signature(Reading).parameters.values()
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(Reading(**{field.name: given.pop(field.name) for field in options}), **given)

    vars(run)["__signature__"] = inspect.Signature([*own, *options])
    run.__annotations__ = {field.name: field.annotation for field in (*own, *options)}
    return run


def _pairs(given: list[str] | None, example: str) -> dict[str, str]:
    if any("=" not in pair for pair in given or ()):
        raise InputError(f"give a name and its value, as in {example}")
    return {
        name.strip().lower(): value for name, _, value in (p.partition("=") for p in given or ())
    }


def _place(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        raise InputError("give the origin in degrees, as in --origin 49.0,8.4") from None
    return latitude, longitude
