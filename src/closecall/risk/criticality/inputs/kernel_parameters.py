"""Settings in the form that kernels read: one record."""

import functools
import math
from itertools import pairwise

import numpy as np

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline
from closecall.risk.criticality.inputs.habits import lasting_acceleration
from closecall.risk.criticality.inputs.profiles import Profile, profiles_by_role
from closecall.settings import (
    MOST_PROFILES,
    MOST_SECTIONS,
    MOST_STEPS,
    Settings,
    Weights,
)

EGO, VEHICLE, PEDESTRIAN, FIXED = range(4)  # the roles, in the order of `profiles_by_role`

_BLOCK = 0.1  # s between a driver's looks at the road
_SHORTEST_SPAN = 4  # steps; a span is as long as a block, if that has more
_SWEEP = 0.26  # s at most; in that time, a path at the limit of grip leaves its chord by 8 cm
_DRIVERS_SWEEP = 0.37  # s: the same for drivers, whose likely paths use half of the grip
_COUNTS = ("steps", "own_lane_samples", "neighbour_lane_samples", "max_routes")
_NUMBERS = (
    "horizon",
    "step",
    "jerk",
    "look_ahead",
    "steering_rate",
    "virtual_lane_width",
    "escape_tolerance",
    "unavoidable_risk",
)

KERNEL_PARAMETERS = np.dtype(
    [
        *((name, "i8") for name in _COUNTS),
        *((name, "f8") for name in _NUMBERS),
        ("weights", [(name, "f8") for name in Weights.model_fields]),
        ("drivers", "i8"),  # 1 for the driver model
        ("targets", "i8"),  # on a route that has both neighbours
        # Step 0 is the present. Steps form blocks, and blocks form sections.
        ("sections", "i8"),
        ("first_block", "i8", MOST_SECTIONS + 1),  # of each section, then the total
        ("first_step", "i8", MOST_STEPS + 1),  # of each block, then the total
        # They also form spans, each under one bounding box.
        ("first_span", "i8", MOST_SECTIONS + 1),
        ("span_start", "u2", MOST_STEPS + 1),
        # By role. The fields of `Profile` follow, each by role and profile.
        ("profiles", "i8", 4),
        *((name, "f8", (4, MOST_PROFILES)) for name in Profile._fields),
    ]
)


@functools.lru_cache(maxsize=16)
def kernel_parameters_for(settings: Settings) -> Records:
    """An array of one `KERNEL_PARAMETERS`."""
    params_array = np.zeros(1, KERNEL_PARAMETERS)
    params = params_array[0]
    for name in (*_COUNTS, *_NUMBERS):
        params[name] = getattr(settings, name)
    params["weights"] = tuple(settings.weights.model_dump().values())
    params["drivers"] = settings.drivers is not None
    params["targets"], params["sections"] = settings._targets, len(settings.sections)

    block = round(_BLOCK / settings.step)
    for groups, firsts, size in (
        ("first_block", "first_step", block),
        ("first_span", "span_start", max(block, _SHORTEST_SPAN)),
    ):
        parts = [range(a + 1, b + 1, size) for a, b in pairwise([0, *settings._section_ends])]
        starts = [step for section in parts for step in section]
        params[groups][: len(parts) + 1] = np.cumsum([0, *map(len, parts)])
        params[firsts][: len(starts) + 1] = [0, *starts[1:], settings.steps + 1]

    for role, profiles in enumerate(profiles_by_role(settings)):
        params["profiles"][role] = len(profiles)
        for name, column in zip(Profile._fields, np.transpose(profiles), strict=True):
            params[name][role, : len(profiles)] = column
    return params_array


@functools.lru_cache(maxsize=16)
def parameters_for_sweeps(settings: Settings) -> Records:
    """The same with longer spans, each of which takes one test if the states are uncertain."""
    params_array = kernel_parameters_for(settings).copy()
    sweep = _DRIVERS_SWEEP if settings.drivers else _SWEEP
    parts = [
        np.linspace(a + 1, b + 1, math.ceil((b - a) * settings.step / sweep), endpoint=False)
        for a, b in pairwise([0, *settings._section_ends])
    ]
    starts = np.concatenate(parts).astype(int)
    params_array["first_span"][0, : len(parts) + 1] = np.cumsum([0, *map(len, parts)])
    params_array["span_start"][0, : len(starts) + 1] = [0, *starts[1:], settings.steps + 1]
    return params_array


def ending_at(params_array: Records, time: float) -> Records:
    """The same parameters, but no contact is looked for after `time` [s]."""
    end = int(time / params_array["step"].item() + 1e-6) + 1
    if end > params_array["steps"].item():
        return params_array
    shorter = params_array.copy()
    starts, first_span = shorter["span_start"][0], shorter["first_span"][0]
    first_span[:] = np.minimum(first_span, starts[: first_span.max()].searchsorted(end))
    starts[:] = np.minimum(starts, end)
    return shorter


@inline
def section_start(params: Record, section: int) -> int:
    """The first step of `section`; for the one after the last, the number of steps."""
    first: int = params.first_step[params.first_block[section]]
    return first


@inline
def reference_acceleration(body: Record, params: Record) -> float:
    """The acceleration [m/s²] of the reference trajectory: the present one, as far as it lasts.

    A small one is mostly noise or soon over; a large one is meant.
    """
    now = lasting_acceleration(body, params)
    ratio: float = now * now / (params.weights.fleeting_acceleration**2 + 1e-12)
    return now * ratio * ratio / (1 + ratio * ratio)
