"""Settings in the form that kernels read."""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline
from closecall.risk.criticality.settings import Settings

_BLOCK = 5  # steps under one bounding box

EGO, VEHICLE, WALKER, FIXED = range(4)  # the roles, each with profiles of its own

PROFILE = np.dtype(
    [
        ("share", "f8"),  # of the object's greatest drive (above 0) or braking (below)
        ("delay", "f8"),  # s until it begins
    ]
)

_SETTINGS = (
    "horizon step own_lane_samples neighbour_lane_samples max_routes jerk look_ahead "
    "steering_rate virtual_lane_width escape_tolerance"
)


class Plan(NamedTuple):
    """Step 0 is the present. Steps form blocks, and blocks form sections."""

    values: Records  # one record, with the numbers from `Settings`
    weights: Records  # one record, with those from `Weights`
    profiles: Records  # PROFILE
    first_profile: Integers  # of each role, then the total
    first_step: Integers  # of each block, then the total
    first_block: Integers  # of each section, then the total


@functools.lru_cache(maxsize=16)
def plan_for(settings: Settings) -> Plan:
    """Lay out `settings` for the kernels."""
    bounds = [0, *settings._section_ends]
    sections = [range(start + 1, end + 1, _BLOCK) for start, end in pairwise(bounds)]
    first_step = np.array([step for section in sections for step in section] + [bounds[-1] + 1])
    first_step[0] = 0
    shares = [*np.linspace(-1, 0, settings.profiles - 1), 1.0]
    vehicle = [(share, settings.latency) for share in shares]
    by_role = [vehicle, vehicle, [(share, 0.0) for share in shares], [(0.0, 0.0)]]
    return Plan(
        _record({name: getattr(settings, name) for name in _SETTINGS.split()}),
        _record(settings.weights.model_dump()),
        np.array([profile for profiles in by_role for profile in profiles], PROFILE),
        np.cumsum([0, *map(len, by_role)]),
        first_step,
        np.cumsum([0, *map(len, sections)]),
    )


def _record(values: dict[str, float]) -> Records:
    fields = [(name, "i8" if isinstance(value, int) else "f8") for name, value in values.items()]
    return np.array([tuple(values.values())], fields)


@inline
def section_count(plan: Plan) -> int:
    """The number of path sections."""
    return len(plan.first_block) - 1


@inline
def section_start(plan: Plan, section: int) -> int:
    """The first step of `section`; for the one after the last, the number of steps."""
    return int(plan.first_step[plan.first_block[section]])


@inline
def most_targets(values: Record) -> int:
    """The number of lateral targets on a route that has both neighbours."""
    return int(values.own_lane_samples + 2 * values.neighbour_lane_samples)
