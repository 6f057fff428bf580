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
MOST_PROFILES = 96
MOST_SAMPLES = 15  # across one lane
_MOST_EGO_HYPOTHESES = 100_000  # on one route


def _number(low: float, high: float) -> Any:
    return Field(ge=low, le=high, strict=True)


_Levels = Annotated[tuple[Annotated[float, _number(0.01, 20)], ...], Field(min_length=1)]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Weights(_Frozen):
    """The score of a hypothesis. evaluation/fitting/weights.py fits all but `oncoming_penalty`."""

    acceleration: Annotated[float, _number(0, 1e3)] = 1.0
    path: Annotated[float, _number(0, 1e3)] = 0.011
    acceleration_spread: Annotated[float, _number(0.05, 1e3)] = 1.2  # m/s²
    fleeting_acceleration: Annotated[float, _number(0, 1e3)] = (
        6.9  # m/s², of which half counts as meant
    )
    caution: Annotated[float, _number(0, 10)] = 1.2  # m/s² of braking that drivers lean towards
    path_spread: Annotated[float, _number(0.05, 1e3)] = 10.0  # m
    steering_penalty: Annotated[float, _number(1, 1e3)] = 2.9  # for each metre moved sideways
    lane_change_penalty: Annotated[float, _number(1, 1e6)] = 1.0  # for each change
    oncoming_penalty: Annotated[float, _number(1, 1e6)] = 10.0

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if self.acceleration == self.path == 0:
            raise ValueError("acceleration and path cannot both be 0")
        return self


class Drivers(_Frozen):
    """Hypotheses that behave like drivers, fitted by evaluation/fitting/drivers.py."""

    reaction_times: _Levels = (0.4, 0.75, 1.1, 1.5, 2.0)  # s
    reaction_median: Annotated[float, _number(0.05, 10)] = 0.77  # s
    reaction_spread: Annotated[float, _number(0.01, 10)] = 0.45  # of the logarithm
    braking_levels: _Levels = (1.0, 2.0, 3.0, 4.5, 6.5, 9.7)  # m/s²
    braking_median: Annotated[float, _number(0.05, 20)] = 3.9  # m/s²
    braking_spread: Annotated[float, _number(0.01, 10)] = 0.38  # of the logarithm
    acceleration_spread: Annotated[float, _number(0.01, 10)] = 0.58  # m/s², of others that carry on
    persistence: Annotated[float, _number(0, 1)] = 1.0  # share of an acceleration that lasts
    attention: Annotated[float, _number(0, 0.999)] = 0.971  # probability of reacting at all

    @model_validator(mode="after")
    def _rising(self) -> Self:
        for levels in (self.reaction_times, self.braking_levels):
            if any(a >= b for a, b in pairwise(levels)):
                raise ValueError("reaction_times and braking_levels must rise")
        return self


class Measures(_Frozen):
    """Parameters of the classic measures."""

    ttc_threshold: Annotated[float, _number(0.01, 100)] = 3.0  # s, for tet and tit
    rss_response: Annotated[float, _number(0, 10)] = 0.5  # s
    rss_acceleration: Annotated[float, _number(0, 20)] = 2.0  # m/s² at most, during the response
    rss_least_braking: Annotated[float, _number(0.1, 20)] = 4.0  # m/s², of a vehicle that responds
    rss_most_braking: Annotated[float, _number(0.1, 20)] = 8.0  # m/s², of the vehicle ahead


class Reach(_Frozen):
    """The worst case: an errant vehicle's limits, the host's, and how the trees grow."""

    horizon: Annotated[float, _number(0.1, 20)] = 3.0  # s
    acceleration: Annotated[float, _number(0, 20)] = 4.0  # m/s²
    braking: Annotated[float, _number(0.01, 20)] = 9.7  # m/s²
    cornering: Annotated[float, _number(0.01, 1e6)] = 9.8  # m/s²
    top_speed: Annotated[float, _number(0.01, 1e3)] = 90.0  # m/s
    steering: Annotated[float, _number(0.01, 1.4)] = 0.6  # rad, of the host too
    verge: Annotated[float, _number(0, 1e3)] = 1.0  # m beside the lanes that its corners may use
    distance: Annotated[float, _number(0, 1e3)] = 0.0  # m between centres; 0 for true shapes
    nodes: Annotated[int, _number(1, 200_000)] = 2000
    seconds: Annotated[float, _number(0, 3600)] = 60.0
    exploration: Annotated[float, _number(0, 1)] = 0.5  # share of the samples; the rest pursue
    time_range: Annotated[float, _number(0.05, 100)] = 0.5  # s
    seed: Annotated[int, _number(0, 2**63)] = 0
    host_acceleration: Annotated[float, _number(0, 20)] = 2.0  # m/s²
    host_braking: Annotated[float, _number(0.1, 20)] = 8.0  # m/s²
    host_cornering: Annotated[float, _number(0.1, 1e6)] = 8.0  # m/s²
    host_verge: Annotated[float, _number(0, 1e3)] = 0.3  # m
    host_nodes: Annotated[int, _number(1, 200_000)] = 1000


class Supervision(_Frozen):
    """When the supervisor warns, takes over and hands back."""

    lane_change_probability: Annotated[float, _number(0.01, 1)] = 0.3  # from which it warns
    warning_release: Annotated[float, _number(0.01, 1)] = 0.5  # share of the warning thresholds
    warning_confirmation_time: Annotated[float, _number(0, 5)] = 0.35  # s, unless it is urgent
    warning_hold: Annotated[float, _number(0, 60)] = 1.0  # s that a warning outlasts its cause
    least_risk: Annotated[float, _number(0.01, 0.99)] = 0.4  # from which a collision is predicted
    confirmation_time: Annotated[float, _number(0, 5)] = 0.09  # s
    takeover_reserve: Annotated[float, _number(0.05, 2)] = 0.3  # s
    clearance: Annotated[float, _number(0.01, 1)] = 0.04  # share of the ego's length
    safe_time: Annotated[float, _number(0, 60)] = 0.5  # s without danger, before handing back
    handback_time: Annotated[float, _number(0.01, 60)] = 1.5  # s over which its authority fades
    response_time: Annotated[float, _number(0, 600)] = 3.0  # s that it waits for the driver
    coasting_time: Annotated[float, _number(0, 10)] = 0.5  # s for which a lost track goes on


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
    drivers: Drivers | None = None  # None for the published hypotheses
    measures: Measures = Measures()
    reach: Reach = Reach()
    supervisor: Supervision = Supervision()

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
        profiles = self.profiles
        if self.drivers:
            profiles += len(self.drivers.reaction_times) * len(self.drivers.braking_levels) + 1
        if profiles > MOST_PROFILES:
            raise ValueError(
                f"the ego would have {profiles} profiles, but {MOST_PROFILES} is the limit"
            )
        count = profiles * self._targets ** len(self.sections)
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
    def driver(cls) -> Self:
        """Hypotheses that behave like drivers, who brake after a reaction time."""
        weights = {"path": 0.0, "fleeting_acceleration": 1.0, "lane_change_penalty": 10.0}
        return cls(
            horizon=4.0,
            step=0.04,
            sections=(1.0,),
            virtual_lane_width=4.0,
            weights=weights,
            drivers={},
        )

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

    def _criticality(self) -> dict[str, Any]:
        """Those settings that an assessment table depends on."""
        return self.model_dump(exclude={"reach", "supervisor"})

    @property
    def _section_ends(self) -> list[int]:
        return [round(share * self.steps) for share in self.sections]

    @property
    def _targets(self) -> int:
        return self.own_lane_samples + 2 * self.neighbour_lane_samples


def _explain(problem: Any) -> str:
    place = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        tables: dict[str, type[_Frozen]] = {
            "weights": Weights,
            "drivers": Drivers,
            "measures": Measures,
            "reach": Reach,
            "supervisor": Supervision,
        }
        table = tables[problem["loc"][0]] if problem["loc"][1:] else Settings
        return f"there is no setting {place}; choose from {listing(table.model_fields, 30)}"
    if place == "version" and isinstance(problem["input"], int):
        return (
            f"this release reads settings of version 1, not {problem['input']!r}; upgrade closecall"
        )
    if problem["type"] == "value_error":
        return f"{place}{': ' if place else ''}{problem['ctx']['error']}"
    return f"{place} is {problem['input']!r}, but {problem['msg'].replace('Input', 'it')}"
