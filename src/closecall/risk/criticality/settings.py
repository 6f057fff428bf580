"""What the engine can be told, with its published values. docs/settings.md argues for each."""

import os
import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from closecall.errors import InputError, listing
from closecall.formats.text import decode, read_bytes

MOST_STEPS = 2000
MOST_SECTIONS = 6
MOST_PROFILES = 64
MOST_SAMPLES = 15  # across one lane
_MOST_EGO_HYPOTHESES = 100_000  # on one route


def _number(low: float, high: float) -> Any:
    return Field(ge=low, le=high, strict=True)


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Weights(_Frozen):
    """The score of a hypothesis. scripts/fit_weights.py fits all but `oncoming_penalty`."""

    acceleration: Annotated[float, _number(0, 1e3)] = 1.0
    path: Annotated[float, _number(0, 1e3)] = 0.0003
    acceleration_spread: Annotated[float, _number(0.05, 1e3)] = 0.75  # m/s²
    fleeting_acceleration: Annotated[float, _number(0, 1e3)] = 4.0  # m/s²; see `plan.intended`
    caution: Annotated[float, _number(0, 10)] = 0.0  # m/s² of braking that drivers lean towards
    path_spread: Annotated[float, _number(0.05, 1e3)] = 0.32  # m
    steering_penalty: Annotated[float, _number(1, 1e3)] = 10.0  # for each metre moved sideways
    lane_change_penalty: Annotated[float, _number(1, 1e6)] = 1.0  # for each change
    oncoming_penalty: Annotated[float, _number(1, 1e6)] = 10.0

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if self.acceleration == self.path == 0:
            raise ValueError("acceleration and path cannot both be 0")
        return self


class Settings(_Frozen):
    """Immutable, validated settings. With no arguments, they are `Settings.published()`."""

    version: Literal[1] = 1  # of the TOML format
    horizon: Annotated[float, _number(0.1, 10)] = 2.0  # s
    step: Annotated[float, _number(0.001, 0.05)] = 0.02  # s
    sections: Annotated[  # where each path section ends, as a share of the horizon
        tuple[Annotated[float, _number(0, 1)], ...], Field(min_length=1, max_length=MOST_SECTIONS)
    ] = (0.5, 0.75, 1.0)
    profiles: Annotated[int, _number(3, MOST_PROFILES)] = 6
    own_lane_samples: Annotated[int, _number(1, MOST_SAMPLES)] = 3
    neighbour_lane_samples: Annotated[int, _number(0, MOST_SAMPLES)] = 2
    max_routes: Annotated[int, _number(1, 16)] = 4  # that one vehicle follows through forks
    latency: Annotated[float, _number(0, 5)] = 0.1  # s
    jerk: Annotated[float, _number(0.1, 1e4)] = 40.0  # m/s³
    look_ahead: Annotated[float, _number(0.3, 3)] = 0.6  # s
    steering_rate: Annotated[float, _number(0.05, 5)] = 0.6  # rad/s, at the wheels
    virtual_lane_width: Annotated[float, _number(1, 30)] = 3.5  # m
    unavoidable_risk: Annotated[float, _number(0.01, 1)] = 0.95
    escape_tolerance: Annotated[float, _number(0, 1)] = 0.005  # risks this close count as equal
    weights: Weights = Weights()

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError("; ".join(map(_explain, error.errors()))) from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if abs(self.horizon / self.step - self.steps) > 1e-6 or self.steps > MOST_STEPS:
            raise ValueError(f"horizon must be a whole number of steps, {MOST_STEPS} at most")
        if self.sections[-1] != 1 or any(a >= b for a, b in pairwise((0, *self._section_ends))):
            raise ValueError("sections must rise by at least one step each, and end at 1.0")
        count = self.profiles * self._targets ** len(self.sections)
        if count > _MOST_EGO_HYPOTHESES:
            raise ValueError(
                f"these counts give the ego {count:,} hypotheses, and the limit is "
                f"{_MOST_EGO_HYPOTHESES:,}; use fewer sections, samples or profiles"
            )
        return self

    @classmethod
    def published(cls) -> Self:
        """The hypotheses of Sánchez Morales et al.: all that a vehicle can do within 2 s."""
        return cls()

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], base: Self | None = None) -> Self:
        """`base`, by default the published settings, with the values that a TOML file gives."""
        try:
            return (base or cls()).replace(**tomllib.loads(decode(read_bytes(Path(path)))))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with `changes`. A dict changes only those keys of its table."""
        values = self.model_dump()
        for name, value in changes.items():
            both_tables = isinstance(value, dict) and isinstance(values.get(name), dict)
            values[name] = values[name] | value if both_tables else value
        return type(self)(**values)

    @property
    def steps(self) -> int:
        """The number of time steps up to the horizon."""
        return round(self.horizon / self.step)

    @property
    def _section_ends(self) -> list[int]:
        return [round(share * self.steps) for share in self.sections]

    @property
    def _targets(self) -> int:
        return self.own_lane_samples + 2 * self.neighbour_lane_samples


def _explain(problem: Any) -> str:
    place = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        table = (
            Settings.model_fields[problem["loc"][0]].default if problem["loc"][1:] else Settings()
        )
        return f"there is no setting {place}; choose from {listing(type(table).model_fields, 30)}"
    if place == "version":
        return (
            f"this release reads settings of version 1, not {problem['input']!r}; upgrade closecall"
        )
    if problem["type"] == "value_error":
        return f"{place}{': ' if place else ''}{problem['ctx']['error']}"
    return f"{place} is {problem['input']!r}, but {problem['msg'].replace('Input', 'it')}"
