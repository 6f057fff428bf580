"""Between stages 3 and 4, for drivers: nobody brakes without cause.

A reaction keeps its probability only if it lowers the vehicle's own risk; otherwise the
probability goes to carrying on. The rule knows nothing of who is ahead: a follower or a crossing
car brakes, and a car with one close behind does not, because of what each would gain.
"""

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline
from closecall.compiled.pack import WIDTH, Real, clip, load, lowest_bit, splat, store, total, where
from closecall.risk.criticality.inputs.kernel_parameters import VEHICLE

_WORTH_REACTING = 0.02  # gain in risk from which all react; below it a share do, so nothing jumps


@inline
def let_others_react(
    bodies: Records,
    params: Record,
    packs: Records,
    met: Integers,
    contacts: Records,
    chances: Records,
) -> None:
    """Shift each other vehicle's probabilities, by its risk of meeting the ego.

    That is read from the `chances` if there are any, and else from the `contacts`.
    """
    ego_packs, columns = met.shape
    for column in range(columns):
        store(packs[ego_packs + column].risk, 0.0)
    for number in range(bodies[packs[0].body].first_pack, ego_packs):
        probability = load(packs[number].probability)
        for column in range(columns):
            rows = met[number, column]
            first = contacts[number, column].first
            while rows:
                row = lowest_bit(rows)
                rows &= rows - 1
                if len(chances):
                    meeting = probability * load(chances[number, column, row].probability)
                else:
                    meeting = where(load(first[row]) < np.inf, probability, 0.0)
                packs[ego_packs + column].risk[row] += total(meeting)
    for body in bodies:
        if body.near and body.role == VEHICLE:
            react(body, params, packs)


@inline
def react(body: Record, params: Record, packs: Records) -> None:
    """Shift one vehicle's probabilities, by the risks in its packs."""
    carrying = carrying_risk = freed = 0.0
    for profile in range(params.profiles[body.role]):
        if not params.reaction[body.role, profile]:
            mass, risk = _scale(body, params, packs, profile, 1.0)
            carrying, carrying_risk = carrying + mass, carrying_risk + risk
    for profile in range(params.profiles[body.role]):
        if params.reaction[body.role, profile]:
            mass, risk = _scale(body, params, packs, profile, 1.0)
            gain = carrying_risk / carrying - risk / mass if mass > 0 else 0.0
            reacting = share_that_reacts(gain)
            _scale(body, params, packs, profile, reacting)
            freed += (1 - reacting) * mass
    for profile in range(params.profiles[body.role]):
        if not params.reaction[body.role, profile]:
            _scale(body, params, packs, profile, 1 + freed / carrying)


@inline
def react_to_each(
    bodies: Records, params: Record, packs: Records, met: Integers, chances: Records
) -> None:
    """As `react`, but to each slot of one ego pack alone. Its `chances` take the factors."""
    for body in bodies:
        if not (body.near and body.role == VEHICLE):
            continue
        first = body.first_pack - (len(packs) - len(met))
        own = packs[body.first_pack :], met[first:], chances[first:]
        paths = body.hypotheses // params.profiles[body.role]
        carrying, carrying_risk, freed, one = 0.0, splat(0.0), splat(0.0), splat(1.0)
        for profile in range(params.profiles[body.role]):
            if not params.reaction[body.role, profile]:
                mass, risk = _scale_chances(own, profile * paths, paths, one)
                carrying, carrying_risk = carrying + mass, carrying_risk + risk
        for profile in range(params.profiles[body.role]):
            if params.reaction[body.role, profile]:
                mass, risk = _scale_chances(own, profile * paths, paths, one)
                reacting = share_that_reacts(carrying_risk / carrying - risk / mass)
                _scale_chances(own, profile * paths, paths, reacting)
                freed = freed + (1.0 - reacting) * mass
        for profile in range(params.profiles[body.role]):
            if not params.reaction[body.role, profile]:
                _scale_chances(own, profile * paths, paths, 1.0 + freed / carrying)


@inline
def _scale_chances(
    own: tuple[Records, Integers, Records], first: int, count: int, factor: Real
) -> tuple[float, Real]:
    """As `_scale`, for `count` hypotheses of a body with its `own` packs, met and chances."""
    packs, met, chances = own
    mass, risk = 0.0, splat(0.0)
    for hypothesis in range(first, first + count):
        column, slot = hypothesis // WIDTH, hypothesis % WIDTH
        mass += packs[column].probability[slot]
        if met[column] >> slot & 1:
            row = chances[column, slot]
            store(row.probability, factor * load(row.probability))
            store(row.along, factor * load(row.along))
            store(row.across, factor * load(row.across))
            risk = risk + packs[column].probability[slot] * load(row.probability)
    return mass, risk


@inline
def share_that_reacts(gain: Real) -> Real:
    """Of the drivers whose risk a reaction lowers by `gain`."""
    return clip(gain / _WORTH_REACTING, 0.0, 1.0)


@inline
def _scale(
    body: Record, params: Record, packs: Records, profile: int, factor: float
) -> tuple[float, float]:
    """Scale one profile's probabilities. Returns their sum, and their sum weighted by risk."""
    paths = body.hypotheses // params.profiles[body.role]
    mass = 0.0
    risk = 0.0
    for hypothesis in range(profile * paths, (profile + 1) * paths):
        pack = packs[body.first_pack + hypothesis // WIDTH]
        slot = hypothesis % WIDTH
        pack.probability[slot] *= factor
        mass += pack.probability[slot]
        risk += pack.probability[slot] * pack.risk[slot]
    return mass, risk
