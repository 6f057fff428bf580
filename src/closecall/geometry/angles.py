"""Angles."""

import math
from typing import TYPE_CHECKING, TypeVar

from closecall.arrays import Floats

if TYPE_CHECKING:
    import polars as pl

_Angles = TypeVar("_Angles", Floats, "pl.Expr")


def wrapped(angles: _Angles) -> _Angles:
    """`angles` [rad] from −π up to π."""
    return (angles + math.pi) % math.tau - math.pi


def wrapped_axis(angle: Floats) -> Floats:
    """`angle` [rad] between two axes, which have no front: within ±π/2."""
    within: Floats = (angle + math.pi / 2) % math.pi - math.pi / 2
    return within
