"""The host's part: one transfer to the device, the launches, and one transfer back."""

import math
import threading
import warnings
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numba import cuda
from numpy.typing import NDArray

from closecall.arrays import Singles
from closecall.compiled.pack import WIDTH
from closecall.risk.criticality.cuda import kernels
from closecall.risk.criticality.cuda.records import (
    CHANCE,
    HIT,
    POSE,
    SWEEP,
    TALLY,
    given_in,
    records_of,
)
from closecall.risk.criticality.frame import Frame, Risk

_BLOCK = 128  # threads
_ALIGNMENT = 256  # bytes

_Layout = Sequence[tuple[tuple[int, ...], np.dtype[Any]]]  # the shape and type of each array

_memory = threading.local()


def run(frame: Frame) -> Risk:
    """Go through the stages after the routes, and leave in `frame` what `assessment_of` reads."""
    frame.list_hypotheses()
    table, params, listed = records_of(frame)
    used = frame.routes[: frame.bodies["routes"].sum()]
    uncertain, spans = frame.uncertain, frame.spans
    given = given_in(frame, table["row"], spans)
    sent = _sent(table, params, listed, used, *given, *frame.shapes[:3])
    bodies, params_array, hypotheses, routes, given_poses, stated, *shapes = sent

    own, objects, steps = int(table["hypotheses"][0]), len(table) - 1, frame.settings.steps + 1
    theirs, sums = len(listed) - own, kernels.SHARES + objects
    layout: _Layout = [
        ((steps, len(listed)), POSE),
        ((0, 0) if uncertain else (theirs, own), np.dtype(np.int16)),
        ((spans, len(listed)) if uncertain else (0, 0), SWEEP),
        ((theirs, own) if uncertain else (0, 0), CHANCE),
        ((objects, own), TALLY),
        ((objects, steps, own), HIT),
        ((steps, own), np.dtype(np.int64)),
        ((kernels.SUMS + 1, max(own, sums)), np.dtype(np.float32)),
    ]
    poses, first, sweeps, chances, tallies, hits, busy, results = _carved("room", layout)[1]

    _launch(
        kernels.roll_out, len(listed), bodies, params_array, routes, hypotheses, given_poses, poses
    )
    if uncertain:
        _launch(kernels.sweep, len(listed), bodies, params_array, hypotheses, poses, stated, sweeps)
        _launch(
            kernels.find_chances,
            theirs * own,
            bodies,
            params_array,
            *shapes,
            hypotheses,
            sweeps,
            chances,
        )
    else:
        _launch(kernels.find_contacts, theirs * own, bodies, *shapes, hypotheses, poses, first)
    if frame.settings.drivers:
        _launch(kernels.sum_others_risk, theirs, bodies, hypotheses, first, chances, uncertain)
        _launch(kernels.react, len(table), bodies, params_array, hypotheses, False)
    if uncertain:
        _launch(kernels.sum_chances, own, bodies, hypotheses, chances, tallies, hits, busy)
    else:
        _launch(kernels.sum_risk, own, bodies, hypotheses, first, tallies, hits, busy)
    if frame.settings.drivers:
        _launch(kernels.react, 1, bodies, params_array, hypotheses, True)
    _launch(kernels.conclude, max(own, sums), bodies, hypotheses, tallies, results)
    return _received(frame, results.copy_to_host(), own, table["row"][1:])


def _launch(kernel: Any, threads: int, *arguments: object) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Grid size")  # a small scene leaves the GPU idle
        kernel[max(math.ceil(threads / _BLOCK), 1), _BLOCK](*arguments)


def _sent(*arrays: NDArray[Any]) -> list[Any]:
    """Copies of `arrays` on the device, which travel as one."""
    layout = [(array.shape, array.dtype) for array in arrays]
    (whole, copies), starts = _carved("input", layout), _starts(layout)
    joined = np.zeros(starts[-1], np.uint8)
    for array, start in zip(arrays, starts, strict=False):
        joined[start : start + array.nbytes] = array.reshape(-1).view(np.uint8)
    whole.copy_to_device(joined)
    return copies


def _starts(layout: _Layout) -> list[int]:
    sizes = (math.prod(_filled(shape)) * dtype.itemsize for shape, dtype in layout)
    return [0, *accumulate(math.ceil(size / _ALIGNMENT) * _ALIGNMENT for size in sizes)]


def _filled(shape: tuple[int, ...]) -> tuple[int, ...]:
    """An empty device array has no address, so one that is not needed gets one element."""
    return tuple(max(length, 1) for length in shape)


def _carved(name: str, layout: _Layout) -> tuple[Any, list[Any]]:
    """A stretch of this thread's device memory, which outlives the call, and arrays within it."""
    starts, arrays = _starts(layout), []
    if len(getattr(_memory, name, ())) < starts[-1]:
        setattr(_memory, name, cuda.device_array(starts[-1] + starts[-1] // 4, np.uint8))
    whole = getattr(_memory, name)[: starts[-1]]
    for (shape, dtype), start in zip(layout, starts, strict=False):
        part = whole[start : start + math.prod(_filled(shape)) * dtype.itemsize]
        arrays.append(part.view(dtype).reshape(_filled(shape)))
    return whole, arrays


def _received(frame: Frame, results: Singles, own: int, others: NDArray[Any]) -> Risk:
    packs, slots = np.divmod(frame.leaves.start * WIDTH + np.arange(own), WIDTH)
    for name in ("risk", "timing", "excursion"):
        frame.packs[name][packs, slots] = results[getattr(kernels, name.upper()), :own]
    sums = results[kernels.SUMS, : kernels.SHARES + len(others)].astype(float)
    shares = sums[kernels.SHARES :]
    contact = bool(sums[kernels.CONTACT] > 0)
    if not shares.any():
        return Risk(0.0, math.nan, contact)
    criticality = min(float(sums[kernels.CRITICALITY] / sums[kernels.TOTAL]), 1.0)
    frame.bodies["share"][others] = shares * criticality / shares.sum()
    return Risk(criticality, float(sums[kernels.WEIGHTED_STEP] / shares.sum()), contact)
