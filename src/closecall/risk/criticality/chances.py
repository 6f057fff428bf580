"""Stage 4 for uncertain states: from the margins of pairs to an ego hypothesis' risk.

`risk` holds for any probabilities of contact, but for one thing: the ego's errors are the same for
all objects, so an ego that clears one car of a parked row also clears the next. All of this also
runs on a GPU.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline
from closecall.compiled.pack import PACKED, Real, clip, load, maximum, minimum, sqrt, store, where
from closecall.risk.criticality.inputs.bodies import FURTHEST_ERROR
from closecall.risk.criticality.margins import MARGIN, Margin
from closecall.risk.criticality.risk import BUSY_BITS, CERTAIN, TINY, RiskSums, order_in_time

_TAIL = (1.1933, -1.7264, 1.9927, -1.364, 0.4044)  # odd powers, fitted to Φ within 0.0014


class Chance(NamedTuple):
    """Of a contact between two hypotheses."""

    probability: Real
    step: Real  # as in `Margin`
    along: Real  # its covariance with the ego's error along its heading, in standard deviations
    across: Real  # and across it


# A pair's chance takes the place of its margin in memory.
CHANCE = np.dtype({"names": Chance._fields, "formats": [PACKED] * 4, "itemsize": MARGIN.itemsize})


@inline
def chance_of(margin: Margin) -> Chance:
    """Of a pair with that margin over the whole horizon.

    The deciding axis alone overrates a pair that only just meets corner to corner. There a contact
    takes two errors at once, one on each of the ego's axes.
    """
    on_one_axis = maximum(_tail(_root(margin.score)) - _tail(sqrt(margin.far)), 0.0)
    on_both = _tail(_root(margin.lengthwise)) * _tail(_root(margin.crosswise))
    probability = minimum(on_one_axis, on_both)
    slope = _density_at(probability)
    along, across = slope * _root(margin.along), slope * _root(margin.across)
    return Chance(probability, margin.step, along, across)


@inline
def store_chance(row: Record, chance: Chance) -> None:
    """Write a pack to one of `CHANCE`."""
    store(row.probability, chance.probability)
    store(row.step, chance.step)
    store(row.along, chance.along)
    store(row.across, chance.across)


@inline
def open_tally(tally: Record) -> None:
    """Make one of `TALLY` ready for an object's chances."""
    store(tally.hit, 0.0)
    store(tally.steps, 0.0)
    store(tally.squared_steps, 0.0)
    store(tally.along, 0.0)
    store(tally.across, 0.0)


@inline
def tally_chance(tally: Record, chance: Record, weight: float) -> None:
    """Add the `CHANCE` with one of the object's hypotheses, whose probability is `weight`."""
    hit, step = weight * load(chance.probability), load(chance.step)
    store(tally.hit, load(tally.hit) + hit)
    store(tally.steps, load(tally.steps) + hit * step)
    store(tally.squared_steps, load(tally.squared_steps) + hit * step * step)
    store(tally.along, load(tally.along) + weight * load(chance.along))
    store(tally.across, load(tally.across) + weight * load(chance.across))


@inline
def risk_from(sums: RiskSums, count: int, zero: Real) -> tuple[Real, Real]:
    """As `order_in_time`, from `count` tallies of chances."""
    tallies, hits, busy = sums
    for place in range(count):
        _schedule(tallies[place], hits[place], busy, 1 << place % BUSY_BITS)
    independent, timing = order_in_time(tallies, hits, busy, count, zero)
    risk = where(independent > 0.0, _union(tallies, count, zero), zero)
    scale = risk / (independent + TINY)
    for place in range(count):
        store(tallies[place].share, scale * load(tallies[place].share))
    return risk, scale * timing


@inline
def _schedule(tally: Record, hits: Records, busy: Integers, bit: int) -> None:
    """Enter an object's contacts at two steps, which have the mean and the spread of them all."""
    hit, last = load(tally.hit), len(hits) - 1
    mean = clip(load(tally.steps) / (hit + TINY), 0.0, last)
    spread = sqrt(maximum(load(tally.squared_steps) / (hit + TINY) - mean * mean, 0.0))
    spread = minimum(spread, minimum(mean, last - mean))
    store(tally.hazard, 0.5 * hit)  # these two are free until `order_in_time`
    for side in (-1, 1):
        store(tally.clear, mean + side * spread + 0.5)
        for slot in range(len(tally.clear)):
            step = np.int32(tally.clear[slot])
            hits[step].probability[slot] += tally.hazard[slot]
            busy[step] |= bit


@inline
def _union(tallies: Records, count: int, zero: Real) -> Real:
    """Join each object in turn to the union of those before it, as two correlated normal events."""
    union = along = across = zero
    for place in range(count):
        tally = tallies[place]
        own = minimum(load(tally.hit), 1.0)
        own_along, own_across = load(tally.along), load(tally.across)
        both = _both(union, own, along * own_along + across * own_across)
        either = union + own - both
        kept, added = _escaping(union, both, either), _escaping(own, both, either)
        along, across = kept * along + added * own_along, kept * across + added * own_across
        union = either
    return where(union > 1.0 - CERTAIN, 1.0, union)


@inline
def _both(a: Real, b: Real, covariance: Real) -> Real:
    """The probability of two normal events, whose `covariance` is known to first order.

    It is exact at correlations of -1, 0 and 1, and between them follows the arcsine law.
    """
    densities = _density_at(a) * _density_at(b)
    correlation = clip(covariance / (densities + TINY), -1.0, 1.0)
    least, most = maximum(a + b - 1.0, 0.0), minimum(a, b)
    extreme = where(correlation > 0.0, most - a * b - densities, least - a * b + densities)
    tied = 1.0 - sqrt(maximum(1.0 - correlation * correlation, 0.0))
    return clip(a * b + correlation * densities + extreme * tied * sqrt(tied), least, most)


@inline
def _escaping(own: Real, both: Real, either: Real) -> Real:
    """The probability that the other event fails, at the edge of the one with probability `own`."""
    inside, outside = 1.0 - both / (own + TINY), (1.0 - either) / (1.0 - own + TINY)
    return 0.5 * (clip(inside, 0.0, 1.0) + clip(outside, 0.0, 1.0))


@inline
def _tail(score: Real) -> Real:
    """The probability that a standard normal error exceeds `score`; 0 from `FURTHEST_ERROR` on."""
    share = score * (1 / FURTHEST_ERROR)
    square = share * share
    odd = _TAIL[1] + square * (_TAIL[2] + square * (_TAIL[3] + square * _TAIL[4]))
    within = clip(0.5 - share * (_TAIL[0] + square * odd), 0.0, 1.0)
    return where(score >= FURTHEST_ERROR, 0.0, where(score <= -FURTHEST_ERROR, 1.0, within))


@inline
def _density_at(probability: Real) -> Real:
    """About the normal density at the score whose `_tail` is `probability`."""
    root = sqrt(maximum(4.0 * probability * (1.0 - probability), 0.0))
    return 0.4 * root * sqrt(root)


@inline
def _root(signed_square: Real) -> Real:
    root = sqrt(abs(signed_square))
    return where(signed_square < 0.0, -root, root)
