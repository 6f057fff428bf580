"""The score of a hypothesis against the reference trajectory (section IV-D.1).

    n_h = (w_acc · n_acc + w_str · d_str) / (c_com · c_cou)

n_acc and d_str fall from 1 as the acceleration profile and the path depart from the reference.
c_com penalises a complex manoeuvre, and c_cou entering a lane of oncoming traffic.
"""

import math

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline
from closecall.risk.criticality.inputs.habits import speeding_up_factor
from closecall.risk.criticality.inputs.kernel_parameters import (
    PEDESTRIAN,
    VEHICLE,
    reference_acceleration,
)

_TINY = 1e-150  # keeps a product of two scores above 0


@inline
def profile_acceleration(body: Record, params: Record, profile: int) -> float:
    """The acceleration [m/s²] that a profile leads to."""
    at = (body.role, profile)
    present = reference_acceleration(body, params)
    wanted: float = params.share[at] * (body.drive if params.share[at] > 0 else body.braking)
    wanted += params.kept[at] * present + params.change[at]
    if params.reaction[at]:  # it never eases the braking that is under way
        wanted = min(wanted, params.held[at] * present)
    limited: float = min(max(wanted, -body.braking), body.drive)
    return limited


@inline
def acceleration_score(body: Record, params: Record, profile: int) -> float:
    """w_acc · n_acc. A profile with a prior has that as its n_acc."""
    similarity: float = params.prior[body.role, profile]
    if math.isnan(similarity):
        caution = 0.0 if body.role == PEDESTRIAN else params.weights.caution
        change = profile_acceleration(body, params, profile) - reference_acceleration(body, params)
        similarity = math.exp(-abs(change + caution) / params.weights.acceleration_spread)
    elif body.role == VEHICLE and params.change[body.role, profile] > 0:
        similarity *= speeding_up_factor(body)
    weight: float = params.weights.acceleration
    return weight * similarity + _TINY


@inline
def score_paths(body: Record, params: Record, routes: Records, paths: Records) -> None:
    """Fill in w_str · d_str and 1 / (c_com · c_cou) for all of a body's complete `paths`.

    The latter takes the factor that makes each route's scores add up to that route's probability.
    """
    weights, profiles = params.weights, params.profiles[body.role]
    acceleration_scores = route_weights = 0.0
    for profile in range(profiles):
        acceleration_scores += acceleration_score(body, params, profile)
    for route in range(body.routes):
        route_weights += routes[body.first_route + route].weight
    per_metre = math.log(weights.steering_penalty)
    per_change = math.log(weights.lane_change_penalty)
    for_oncoming = math.log(weights.oncoming_penalty)
    total, first = 0.0, 0
    for number, path in enumerate(paths):
        log_complexity = path.travel * per_metre + path.changes * per_change
        log_oncoming = path.oncoming * for_oncoming
        path.path_score = weights.path * math.exp(-path.deviation / weights.path_spread)
        path.inverse_penalty = math.exp(-(log_complexity + log_oncoming)) + _TINY
        total += (acceleration_scores + profiles * path.path_score) * path.inverse_penalty
        if number + 1 == len(paths) or paths[number + 1].route != path.route:
            scale = routes[body.first_route + path.route].weight / route_weights / total
            for sibling in range(first, number + 1):
                paths[sibling].inverse_penalty *= scale
            total, first = 0.0, number + 1


@inline
def probability_of(by_acceleration: float, path: Record) -> float:
    """n_h, normalised: of a profile with that `acceleration_score`, on a scored `path`."""
    probability: float = (by_acceleration + path.path_score) * path.inverse_penalty
    return probability
