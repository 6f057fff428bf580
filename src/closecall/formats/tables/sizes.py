"""The unit of the sizes, settled by how large road users are."""

import numpy as np

from closecall.arrays import Flags, Floats
from closecall.errors import InputError
from closecall.formats.tables.sample import Sample, median
from closecall.world.kinds import SIZE_RANGES
from closecall.world.units import FOOT

LENGTH_UNITS = {"m": 1.0, "ft": FOOT, "cm": 0.01, "mm": 0.001}
PIXEL_ADVICE = "If they are pixels, give the metres in one, as in --unit x=0.05 --unit length=0.05"

_SIZES = ("length", "width")
_OVERSIZE = 1.3  # times the largest of its type, from which a size is not in metres
_FITTING = 1 / 3  # of the objects must fit a unit; the rest may have a wrong type or none
_WIDEST = 10.0  # m: nothing wider moves on a road
_TALLEST = 6.0  # m


def size_units(sample: Sample, unstated: set[str]) -> dict[str, str]:
    """The units of those `unstated` sizes that are not in metres."""
    large = [name for name in _SIZES if name in unstated and oversized(sample, name)]
    if not large:
        return {}
    image_box = "length" not in sample and "height" in sample
    for unit, scale in LENGTH_UNITS.items():
        if image_box or (unit == "ft" and not _may_be_feet(sample, large)):
            continue
        if all(_within(sample, name, scale).mean() >= _FITTING for name in large):
            if unit == "ft":  # 15 ft pass for the length of a lorry
                large = [name for name in _SIZES if name in unstated]
            if "height" in unstated and median(sample["height"]) > (
                _TALLEST if unit != "ft" else 0
            ):
                large.append("height")
            return dict.fromkeys(large, unit)
    if "width" in large and sample.moves and (width := typical(sample, "width")) > _WIDEST:
        boxes = ", with --column length=width --column width=height" if image_box else ""
        raise InputError(
            f"the moving objects are {width:g} wide, which fits no road user in metres, feet, cm "
            f"or mm. {PIXEL_ADVICE}{boxes}; if they are metres, say --unit width=m"
        )
    return {}


def oversized(sample: Sample, name: str) -> bool:
    """Whether most objects' "length" or "width" is too large for their types, if it is metres."""
    sizes, ranges = _sizes(sample, name)
    return bool(len(sizes) and (sizes > _OVERSIZE * ranges[:, 1]).mean() > 0.5)


def typical(sample: Sample, name: str) -> float:
    """The median "length" or "width" of the objects."""
    return median(_sizes(sample, name)[0])


def _may_be_feet(sample: Sample, large: list[str]) -> bool:
    """A foot is too near a metre to be told from lengths alone, or from pedestrians' boxes."""
    kinds = sample.kinds(sample.firsts)
    return "width" in large and not np.isin(kinds, ("pedestrian", "bicycle")).all()


def _within(sample: Sample, name: str, scale: float) -> Flags:
    sizes, ranges = _sizes(sample, name)
    within: Flags = (ranges[:, 0] <= sizes * scale) & (sizes * scale <= ranges[:, 1])
    return within


def _sizes(sample: Sample, name: str) -> tuple[Floats, Floats]:
    """One size for each object, and its type's range. Of those that move, since walls do not."""
    if name not in sample:
        return np.empty(0), np.empty((0, 2))
    rows = sample.movers if sample.moves else sample.firsts
    kinds, sizes = sample.kinds(rows), sample[name][rows]
    known = [place for place, kind in enumerate(kinds) if sizes[place] > 0 and kind in SIZE_RANGES]
    ranges = [SIZE_RANGES[kinds[place]][_SIZES.index(name)] for place in known]
    return sizes[known], np.reshape(ranges, (-1, 2))
