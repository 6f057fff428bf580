"""What the measures take."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closecall.arrays import Floats
from closecall.dynamics.chassis import Chassis, chassis_of
from closecall.errors import InputError, listing
from closecall.geometry.overlap import Extent, Pose
from closecall.world.kinds import USUAL_SIZE, kind_of
from closecall.world.limits import LIMITS
from closecall.world.recording import Rows
from closecall.world.scene import QUANTITIES

NUMBERS = ("x", "y", "heading", "speed", "length", "width", "acceleration")


@dataclass(frozen=True, eq=False, init=False)
class States:
    """Boxes in motion: numbers or arrays that broadcast, in the units of the track table."""

    x: Floats
    y: Floats
    heading: Floats
    speed: Floats
    length: Floats
    width: Floats
    acceleration: Floats
    types: NDArray[Any]

    def __init__(
        self,
        *,
        x: ArrayLike,
        y: ArrayLike = 0.0,
        heading: ArrayLike = 0.0,
        speed: ArrayLike = 0.0,
        length: ArrayLike = USUAL_SIZE["car"][0],
        width: ArrayLike = USUAL_SIZE["car"][1],
        acceleration: ArrayLike = 0.0,
        types: ArrayLike = "car",
    ) -> None:
        try:
            given = [
                np.asarray(v, float) for v in (x, y, heading, speed, length, width, acceleration)
            ]
            names, positions = np.unique(np.asarray(types, str), return_inverse=True)
            kinds = np.array([kind_of(name) or "" for name in names.tolist()], str)
            columns = np.broadcast_arrays(*given, kinds[positions].reshape(np.shape(types)))
        except (TypeError, ValueError) as error:
            raise InputError(f"states need numbers, in arrays that broadcast: {error}") from None
        if "" in kinds:
            raise InputError(
                f"no type {listing(names[kinds == ''])}; use one of {listing(USUAL_SIZE)}"
            )
        for name, values in zip(NUMBERS, given, strict=True):
            if not ((values >= LIMITS[name].low) & (values <= LIMITS[name].high)).all():
                raise InputError(f"every {name} {LIMITS[name].rule}")
        vars(self).update(zip((*NUMBERS, "types"), columns, strict=True))

    def __getitem__(self, index: Any) -> Self:
        return self._with(**{name: values[index] for name, values in vars(self).items()})

    def _with(self, **changes: Any) -> Self:
        """A copy with `changes`, which are not checked."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy


def states_of(rows: Rows) -> States:
    """Static objects stand, whatever speed the table gives them."""
    columns = {name: rows.states[QUANTITIES.index(name)] for name in NUMBERS}
    for name in ("speed", "acceleration"):
        columns[name] = np.where(rows.types == "static", 0.0, columns[name])
    return States(types=rows.types, **columns)


def broadcast(a: States, b: States) -> tuple[States, States]:
    """`a` and `b` with arrays of one shape."""
    try:
        shape = np.broadcast_shapes(np.shape(a.x), np.shape(b.x))
    except ValueError:
        raise InputError(f"states of shapes {a.x.shape} and {b.x.shape} do not pair up") from None
    first, second = (
        states._with(**{name: np.broadcast_to(v, shape) for name, v in vars(states).items()})
        for states in (a, b)
    )
    return first, second


def box(states: States) -> tuple[Pose, Extent]:
    """The boxes, as the geometry wants them."""
    pose = Pose(states.x, states.y, np.cos(states.heading), np.sin(states.heading))
    return pose, Extent(states.length / 2, states.width / 2)


def relative_velocity(ego: States, other: States) -> tuple[Floats, Floats]:
    """The other's velocity less the ego's: x and y in m/s."""
    return (
        other.speed * np.cos(other.heading) - ego.speed * np.cos(ego.heading),
        other.speed * np.sin(other.heading) - ego.speed * np.sin(ego.heading),
    )


def chassis(states: States) -> Chassis:
    """The parameters of each one's vehicle class, as arrays."""
    sizes = (values.ravel().tolist() for values in (states.types, states.length, states.width))
    rows = np.array(list(map(chassis_of, *sizes))).reshape(*states.x.shape, len(Chassis._fields))
    return Chassis(*np.moveaxis(rows, -1, 0))
