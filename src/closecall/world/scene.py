"""One instant of traffic."""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Flags, Floats, frozen
from closecall.errors import InputError, listing
from closecall.geometry.outline import Outline, box_corners
from closecall.world.kinds import USUAL_SIZE, kind_of
from closecall.world.limits import LIMITS
from closecall.world.road import Road


class ObjectState(NamedTuple):
    """One object of a `Scene`, which gives the units."""

    x: float
    y: float
    heading: float
    speed: float
    length: float
    width: float
    acceleration: float
    yaw_rate: float
    height: float


class Objects(NamedTuple):
    """What a `Scene` is made of. It takes `states` for its own."""

    ids: tuple[str, ...]
    types: Sequence[str]
    states: Floats  # (QUANTITIES, objects)
    outlines: Mapping[str, Outline]
    uncertainties: Floats | None = None  # (UNCERTAINTIES, objects); None for exact states


QUANTITIES = ObjectState._fields
UNCERTAINTIES = ("position_sd", "speed_sd", "heading_sd")

_LOW = np.array([[LIMITS[name].low] for name in QUANTITIES])
_HIGH = np.array([[LIMITS[name].high] for name in QUANTITIES])
_MOST_UNCERTAIN = np.array([[LIMITS[name].high] for name in UNCERTAINTIES])
_SIZE = [QUANTITIES.index("length"), QUANTITIES.index("width")]
_NO_ROAD = Road()


@dataclass(frozen=True, eq=False, init=False)
class Scene:
    """The objects at one instant, one of which is the ego, and the road they are on.

    Every quantity is an array with one value for each of `ids`; one number stands for all.
    Sizes default to those of the type, and the type to "car". The standard deviations are those of
    independent normal errors; by default the states are exact.
    """

    ego: str
    ids: tuple[str, ...]
    types: tuple[str, ...]
    x: Floats  # m, of the centre of the bounding box
    y: Floats  # m
    heading: Floats  # rad, counter-clockwise from +x
    speed: Floats  # m/s, negative in reverse
    length: Floats  # m
    width: Floats  # m
    acceleration: Floats  # m/s², the rate of change of `speed`
    yaw_rate: Floats  # rad/s
    height: Floats  # m, NaN where unknown
    position_sd: Floats  # m, on each axis
    speed_sd: Floats  # m/s
    heading_sd: Floats  # rad
    outlines: Mapping[str, Outline]  # by id, for objects that are no boxes
    road: Road
    time: float  # s
    _states: Floats = field(init=False)  # (QUANTITIES, objects): the arrays above are its rows
    _uncertainties: Floats = field(init=False)  # (UNCERTAINTIES, objects), likewise

    def __init__(
        self,
        *,
        ego: str,
        ids: Sequence[str],
        x: ArrayLike,
        y: ArrayLike,
        heading: ArrayLike,
        speed: ArrayLike,
        types: Sequence[str] | str = "car",
        length: ArrayLike | None = None,
        width: ArrayLike | None = None,
        acceleration: ArrayLike = 0.0,
        yaw_rate: ArrayLike = 0.0,
        height: ArrayLike = np.nan,
        position_sd: ArrayLike = 0.0,
        speed_sd: ArrayLike = 0.0,
        heading_sd: ArrayLike = 0.0,
        outlines: Mapping[str, Outline | ArrayLike] | None = None,
        road: Road | None = None,
        time: float = 0.0,
    ) -> None:
        ego, ids = str(ego), tuple(map(str, ids))
        kinds = _kinds(types, ids)
        if length is None:
            length = [USUAL_SIZE[kind][0] for kind in kinds]
        if width is None:
            width = [USUAL_SIZE[kind][1] for kind in kinds]
        columns = x, y, heading, speed, length, width, acceleration, yaw_rate, height
        states = _stack(ids, QUANTITIES, columns)
        uncertainties = _stack(ids, UNCERTAINTIES, (position_sd, speed_sd, heading_sd))
        shapes = {str(name): _outline(shape) for name, shape in (outlines or {}).items()}
        objects = Objects(ids, kinds, states, shapes, uncertainties)
        vars(self).update(vars(scene_of(ego, objects, road, float(time))))

    def _fill(self, ego: str, objects: Objects, road: Road, time: float) -> "Scene":
        """Take parts that are known to be valid."""
        ids, types, states, outlines, uncertainties = objects
        for name, shape in outlines.items():
            states[_SIZE, ids.index(name)] = 2 * abs(np.array(shape.bounds)).max(axis=0)
        self._hold(states, uncertainties)
        vars(self).update(ego=ego, ids=ids, types=types, outlines=outlines, road=road, time=time)
        return self

    def _hold(self, states: Floats, uncertainties: Floats | None) -> None:
        if uncertainties is None:
            uncertainties = np.zeros((len(UNCERTAINTIES), states.shape[1]))
        vars(self).update(zip(QUANTITIES, frozen(states), strict=True), _states=states)
        vars(self).update(zip(UNCERTAINTIES, frozen(uncertainties), strict=True))
        vars(self).update(_uncertainties=uncertainties)

    def __repr__(self) -> str:
        return f"Scene(time={self.time:g}, ego={self.ego!r}, {len(self.ids)} objects, {self.road})"

    def __getstate__(self) -> dict[str, Any]:
        rows = *QUANTITIES, *UNCERTAINTIES
        return {name: value for name, value in vars(self).items() if name not in rows}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._hold(state["_states"].copy(), copy(state.get("_uncertainties")))

    def _seen_by(self, ego: str) -> "Scene":
        """The same instant with another of `ids` as the ego."""
        scene = object.__new__(Scene)
        vars(scene).update(vars(self), ego=ego)
        return scene

    def _state(self, row: int) -> ObjectState:
        """The object at that position in `ids`."""
        return ObjectState._make(self._states[:, row].tolist())

    @property
    def _ego_state(self) -> ObjectState:
        return self._state(self.ids.index(self.ego))

    def _with(self, states: Floats | None = None, **quantities: ArrayLike) -> "Scene":
        """The same objects in other `states`, which it takes for its own, or other `quantities`."""
        states = self._states.copy() if states is None else states
        for name, values in quantities.items():
            states[QUANTITIES.index(name)] = values
        objects = Objects(self.ids, self.types, states, self.outlines, self._uncertainties)
        return object.__new__(Scene)._fill(self.ego, objects, self.road, self.time)

    def _among(self, ids: Sequence[str]) -> "Scene":
        """With only these objects, of which the ego is one."""
        rows = [self.index(name) for name in ids]
        types = [self.types[row] for row in rows]
        outlines = {name: shape for name, shape in self.outlines.items() if name in ids}
        states, uncertainties = self._states.take(rows, 1), self._uncertainties.take(rows, 1)
        objects = Objects(tuple(ids), types, states, outlines, uncertainties)
        return scene_of(self.ego, objects, self.road, self.time)

    def _pieces(self, row: int) -> tuple[Floats, ...]:
        """The convex pieces of an object's shape, in its own frame."""
        outline = self.outlines.get(self.ids[row])
        return outline.pieces if outline else (box_corners(self.length[row], self.width[row]),)

    def index(self, object_id: str) -> int:
        """The position of an object in `ids` and in every array."""
        if str(object_id) not in self.ids:
            raise InputError(
                f"no object {object_id!r} in the scene; it has {listing(self.ids, 60)}"
            )
        return self.ids.index(str(object_id))


def scene_of(ego: str, objects: Objects, road: Road | None, time: float = 0.0) -> Scene:
    """A checked scene."""
    ids, types, states, outlines, uncertainties = objects
    _check_ids(ids, ego)
    for name in outlines:
        if name not in ids:
            raise InputError(f"there is an outline for {name!r}, but no such object")
    objects = objects._replace(types=_kinds(types, ids))
    scene = object.__new__(Scene)._fill(ego, objects, road or _NO_ROAD, time)
    _check_states(ids, states)
    if uncertainties is not None:
        valid = (uncertainties >= 0) & (uncertainties <= _MOST_UNCERTAIN)
        _refuse_invalid(ids, UNCERTAINTIES, uncertainties, valid)
    return scene


def _check_ids(ids: tuple[str, ...], ego: str) -> None:
    if len(set(ids)) < len(ids):
        repeated = Counter(ids).most_common(1)[0][0]
        raise InputError(f"two objects have the id {repeated!r}; give each its own")
    if ego not in ids:
        raise InputError(f"the ego {ego!r} is not among the ids: {listing(ids, 60)}")


def _kinds(types: Sequence[str] | str, ids: tuple[str, ...]) -> tuple[str, ...]:
    if len(types) == len(ids) and all(map(USUAL_SIZE.__contains__, types)):
        return tuple(map(str, types))
    names = [types] * len(ids) if isinstance(types, str) else types
    if len(names) != len(ids):
        raise InputError(f"types has {len(names)} values for {len(ids)} ids")
    kinds = tuple(kind_of(str(name)) or "" for name in names)
    if "" in kinds:
        raise InputError(f"no type {names[kinds.index('')]!r}; use one of {listing(USUAL_SIZE)}")
    return kinds


def _outline(shape: Outline | ArrayLike) -> Outline:
    return shape if isinstance(shape, Outline) else Outline.from_polygons(shape)


def _stack(ids: tuple[str, ...], names: Sequence[str], columns: Sequence[Any]) -> Floats:
    states = np.empty((len(columns), len(ids)))
    for row, column in enumerate(columns):
        try:
            states[row] = column
        except (TypeError, ValueError):
            raise InputError(
                f"{names[row]} must be one number, or one for each of the {len(ids)} ids"
            ) from None
    return states


def _check_states(ids: tuple[str, ...], states: Floats) -> None:
    valid = (states >= _LOW) & (states <= _HIGH)
    valid[-1] |= np.isnan(states[-1])  # a height may be unknown
    _refuse_invalid(ids, QUANTITIES, states, valid)


def _refuse_invalid(ids: Sequence[str], names: Sequence[str], values: Floats, valid: Flags) -> None:
    if np.count_nonzero(valid) < valid.size:
        row, column = np.argwhere(~valid)[0]
        name = names[row]
        raise InputError(
            f"object {ids[column]!r}: {name} is {values[row, column]:g}, but {LIMITS[name].rule}"
        )
