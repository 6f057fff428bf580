"""Between stages 3 and 4, for drivers: nobody brakes without cause.

A reaction keeps its probability only if it lowers the vehicle's own risk; otherwise the
probability goes to carrying on. The rule knows nothing of who is ahead: a follower or a crossing
car brakes, and a car with one close behind does not, because of what each would gain.
"""

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import WIDTH, lowest_bit
from closecall.risk.criticality.plan import EGO, VEHICLE

_WORTH_REACTING = 0.02  # gain in risk from which all react; below it a share do, so nothing jumps


@kernel
def let_others_react(
    bodies: Records, plans: Records, packs: Records, met: Integers, contacts: Records
) -> None:
    """Shift each other vehicle's probabilities, by its risk of meeting the ego."""
    ego_packs, other_packs = met.shape
    for column in range(other_packs):
        other = packs[ego_packs + column]
        for slot in range(WIDTH):
            other.risk[slot] = 0.0
        for number in range(bodies[packs[0].body].first_pack, ego_packs):
            rows, first = met[number, column], contacts[number, column].first
            while rows:
                row = lowest_bit(rows)
                rows &= rows - 1
                for slot in range(WIDTH):
                    other.risk[row] += packs[number].probability[slot] * (first[row, slot] < np.inf)
    for body in bodies:
        if body.near and body.role == VEHICLE:
            _react(body, plans[0], packs)


@kernel
def let_ego_react(bodies: Records, plans: Records, packs: Records) -> None:
    """Shift the ego's probabilities, by the risks that `sum_risk` has left."""
    if bodies[packs[0].body].role == EGO:
        _react(bodies[packs[0].body], plans[0], packs)


@inline
def _react(body: Record, plan: Record, packs: Records) -> None:
    carrying = carrying_risk = freed = 0.0
    for profile in range(plan.profiles[body.role]):
        if not plan.reaction[body.role, profile]:
            mass, risk = _scale(body, plan, packs, profile, 1.0)
            carrying, carrying_risk = carrying + mass, carrying_risk + risk
    for profile in range(plan.profiles[body.role]):
        if plan.reaction[body.role, profile]:
            mass, risk = _scale(body, plan, packs, profile, 1.0)
            gain = carrying_risk / carrying - risk / mass if mass > 0 else 0.0
            reacting = min(max(gain / _WORTH_REACTING, 0.0), 1.0)
            _scale(body, plan, packs, profile, reacting)
            freed += (1 - reacting) * mass
    for profile in range(plan.profiles[body.role]):
        if not plan.reaction[body.role, profile]:
            _scale(body, plan, packs, profile, 1 + freed / carrying)


@inline
def _scale(
    body: Record, plan: Record, packs: Records, profile: int, factor: float
) -> tuple[float, float]:
    """Scale one profile's probabilities. Returns their sum, and their sum weighted by risk."""
    paths, mass, risk = body.hypotheses // plan.profiles[body.role], 0.0, 0.0
    for hypothesis in range(profile * paths, (profile + 1) * paths):
        pack, slot = packs[body.first_pack + hypothesis // WIDTH], hypothesis % WIDTH
        pack.probability[slot] *= factor
        mass += pack.probability[slot]
        risk += pack.probability[slot] * pack.risk[slot]
    return mass, risk
