"""The kernels. They only iterate: models, controller, overlap test and hazards are the CPU's.

Bodies and hypotheses begin with the ego's. Arrays have the ego's hypotheses as their last axis, so
that neighbouring threads read neighbouring memory.
"""

import numpy as np
from numba import cuda

from closecall.arrays import Integers, Record, Records, Singles
from closecall.compiled import lowering
from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, load, maximum, plain, single, store
from closecall.geometry.overlap import Extent, Shapes, boxes_overlap, pieces_overlap
from closecall.risk.criticality.chances import (
    chance_of,
    open_tally,
    risk_from,
    store_chance,
    tally_chance,
)
from closecall.risk.criticality.cuda.records import body_in, parameters_in
from closecall.risk.criticality.inputs.bodies import SINGLE_TRACK
from closecall.risk.criticality.inputs.kernel_parameters import EGO, VEHICLE
from closecall.risk.criticality.margins import (
    CLEAR,
    SweptPair,
    box_margin,
    followed_by,
    no_margin,
    with_outlines,
)
from closecall.risk.criticality.probabilities.reactions import share_that_reacts
from closecall.risk.criticality.risk import BUSY_BITS, RiskSums, order_in_time
from closecall.risk.criticality.trajectories import begin, load_pose, move, store_pose
from closecall.risk.criticality.uncertainty import (
    bounds_of,
    ego_travel,
    load_sweep,
    may_meet,
    span_of,
    store_sweep,
    sweep_of,
    with_at_least,
)

if not cuda.config.ENABLE_CUDASIM:
    from numba.cuda.extending import register_model

    register_model(type(lowering.SINGLE))(lowering.Model)

NEVER = -1  # as the step of a first contact
RISK, TIMING, EXCURSION, SUMS = range(4)  # the rows of the results
TOTAL, CRITICALITY, WEIGHTED_STEP, CONTACT, SHARES = range(5)  # the places in the row SUMS

_TINY = 1e-30


@cuda.jit
def roll_out(
    bodies: Records,
    params_array: Records,
    routes: Records,
    hypotheses: Records,
    given: Records,
    poses: Records,
) -> None:
    """Fill `poses` (steps, hypotheses), a thread for each hypothesis."""
    for number in range(cuda.grid(1), len(hypotheses), cuda.gridsize(1)):
        pack, own = hypotheses[number], poses[:, number]
        if pack.given >= 0:
            for step in range(len(own)):
                store_pose(own[step], load_pose(given[step, pack.given]))
            continue
        body = body_in(bodies[pack.body])
        params = parameters_in(params_array[0])
        begin(body, pack, own)
        for section in range(params_array[0].sections if body.model >= SINGLE_TRACK else 1):
            pack.first_section, pack.end_section = section, section + 1
            store(pack.target, pack.targets[section])
            move(body, params, routes[pack.own_route], pack, own)


@cuda.jit
def find_contacts(
    bodies: Records,
    corners: Singles,
    first_corner: Integers,
    first_piece: Integers,
    hypotheses: Records,
    poses: Records,
    first: Integers,
) -> None:
    """Fill `first` (others' hypotheses, the ego's), a thread for each pair."""
    ego = bodies[0]
    shapes = Shapes(corners, first_corner, first_piece, first_piece)
    for pair in range(
        cuda.grid(1), (len(hypotheses) - ego.hypotheses) * ego.hypotheses, cuda.gridsize(1)
    ):
        theirs, own = pair // ego.hypotheses, pair % ego.hypotheses
        other = bodies[hypotheses[ego.hypotheses + theirs].body]
        first[theirs, own] = NEVER
        for step in range(len(poses)):
            a = load_pose(poses[step, own])
            b = load_pose(poses[step, ego.hypotheses + theirs])
            if boxes_overlap(a, _extent(ego), b, _extent(other)) and (
                not (ego.outlined or other.outlined)
                or pieces_overlap(shapes, ego.row, a, other.row, b)
            ):
                first[theirs, own] = step
                break


@cuda.jit
def sweep(
    bodies: Records,
    params_array: Records,
    hypotheses: Records,
    poses: Records,
    stated: Records,
    sweeps: Records,
) -> None:
    """For uncertain states: fill `sweeps` (spans, hypotheses), a thread for each hypothesis."""
    for number in range(cuda.grid(1), len(hypotheses), cuda.gridsize(1)):
        pack = hypotheses[number]
        body = body_in(bodies[pack.body])
        for turn in range(len(sweeps)):
            found = sweep_of(
                body,
                poses[:, number],
                0,
                span_of(params_array[0], turn, single(params_array[0].step)),
            )
            if pack.given >= 0:
                found = with_at_least(found, stated[turn, pack.given])
            store_sweep(sweeps[turn, number], found)


@cuda.jit
def find_chances(
    bodies: Records,
    params_array: Records,
    corners: Singles,
    first_corner: Integers,
    first_piece: Integers,
    hypotheses: Records,
    sweeps: Records,
    chances: Records,
) -> None:
    """For uncertain states: fill `chances` as `find_contacts` fills `first`."""
    ego = bodies[0]
    shapes = Shapes(corners, first_corner, first_piece, first_piece)
    pairs = (len(hypotheses) - ego.hypotheses) * ego.hypotheses
    for number in range(cuda.grid(1), pairs, cuda.gridsize(1)):
        theirs, own = number // ego.hypotheses, number % ego.hypotheses
        other = bodies[hypotheses[ego.hypotheses + theirs].body]
        margin = no_margin(single(0.0))
        for turn in range(len(sweeps)):
            span = span_of(params_array[0], turn, single(params_array[0].step))
            a, b = load_sweep(sweeps[turn, own]), load_sweep(sweeps[turn, ego.hypotheses + theirs])
            travel = ego_travel(body_in(ego), span)
            near = may_meet(
                bounds_of(a, _extent(ego), travel), bounds_of(b, _extent(other), travel)
            )
            if near:
                pair = SweptPair(a, b, _extent(ego), _extent(other), span)
                now = box_margin(pair)
                if (ego.outlined or other.outlined) and now.score < CLEAR:
                    now = with_outlines(now, pair, shapes, ego.row, other.row)
                margin = followed_by(margin, now, near)
        store_chance(chances[theirs, own], chance_of(margin))


@inline
def _extent(body: Record) -> Extent:
    return Extent(single(body.half_length), single(body.half_width))


@cuda.jit
def sum_others_risk(
    bodies: Records, hypotheses: Records, first: Integers, chances: Records, uncertain: bool
) -> None:
    """For drivers: each other hypothesis' probability of meeting the ego."""
    own = bodies[0].hypotheses
    for theirs in range(cuda.grid(1), len(hypotheses) - own, cuda.gridsize(1)):
        risk = single(0.0)
        for number in range(own):
            if uncertain:
                risk = risk + hypotheses[number].probability * load(
                    chances[theirs, number].probability
                )
            elif first[theirs, number] != NEVER:
                risk = risk + hypotheses[number].probability
        hypotheses[own + theirs].risk = plain(risk)


@cuda.jit
def react(bodies: Records, params_array: Records, hypotheses: Records, ego: bool) -> None:
    """For drivers: shift the probabilities of the `ego` or of the others, as in `reactions`."""
    for row in range(cuda.grid(1), len(bodies), cuda.gridsize(1)):
        body, params = bodies[row], params_array[0]
        if body.role != (EGO if ego else VEHICLE):
            continue
        carrying = carrying_risk = freed = single(0.0)
        for profile in range(params.profiles[body.role]):
            if not params.reaction[body.role, profile]:
                mass, risk = _scale(body, params, hypotheses, profile, single(1.0))
                carrying, carrying_risk = carrying + mass, carrying_risk + risk
        for profile in range(params.profiles[body.role]):
            if params.reaction[body.role, profile]:
                mass, risk = _scale(body, params, hypotheses, profile, single(1.0))
                reacting = share_that_reacts(carrying_risk / carrying - risk / maximum(mass, _TINY))
                _scale(body, params, hypotheses, profile, reacting)
                freed = freed + (1.0 - reacting) * mass
        for profile in range(params.profiles[body.role]):
            if not params.reaction[body.role, profile]:
                _scale(body, params, hypotheses, profile, 1.0 + freed / carrying)


@inline
def _scale(
    body: Record, params: Record, hypotheses: Records, profile: int, factor: Real
) -> tuple[Real, Real]:
    paths = body.hypotheses // params.profiles[body.role]
    mass = single(0.0)
    risk = single(0.0)
    for number in range(body.first + profile * paths, body.first + (profile + 1) * paths):
        probability = factor * hypotheses[number].probability
        hypotheses[number].probability = plain(probability)
        mass = mass + probability
        risk = risk + probability * hypotheses[number].risk
    return mass, risk


@cuda.jit
def sum_risk(
    bodies: Records,
    hypotheses: Records,
    first: Integers,
    tallies: Records,
    hits: Records,
    busy: Integers,
) -> None:
    """Fill in the risk and the `tallies` (objects, hypotheses) of each of the ego's hypotheses."""
    count, objects = bodies[0].hypotheses, len(bodies) - 1
    for own in range(cuda.grid(1), count, cuda.gridsize(1)):
        _clear(hits[:, :, own], busy[:, own])
        for theirs in range(len(hypotheses) - count):
            other, step = hypotheses[count + theirs], first[theirs, own]
            if step != NEVER:
                cell = hits[other.body - 1, step, own].probability
                store(cell, load(cell) + other.probability)
                busy[step, own] |= np.int64(1) << (other.body - 1) % BUSY_BITS
        hypotheses[own].contact = busy[0, own] > 0
        risk, timing = order_in_time(
            tallies[:, own], hits[:, :, own], busy[:, own], objects, single(0.0)
        )
        hypotheses[own].risk, hypotheses[own].timing = plain(risk), plain(timing)


@cuda.jit
def sum_chances(
    bodies: Records,
    hypotheses: Records,
    chances: Records,
    tallies: Records,
    hits: Records,
    busy: Integers,
) -> None:
    """As `sum_risk`, for uncertain states."""
    count, objects = bodies[0].hypotheses, len(bodies) - 1
    for own in range(cuda.grid(1), count, cuda.gridsize(1)):
        sums = RiskSums(tallies[:, own], hits[:, :, own], busy[:, own])
        _clear(sums.hits, sums.busy)
        for place in range(objects):
            open_tally(tallies[place, own])
        for theirs in range(len(hypotheses) - count):
            other = hypotheses[count + theirs]
            tally_chance(tallies[other.body - 1, own], chances[theirs, own], other.probability)
        risk, timing = risk_from(sums, objects, single(0.0))
        hypotheses[own].risk, hypotheses[own].timing = plain(risk), plain(timing)


@inline
def _clear(hits: Records, busy: Integers) -> None:
    for step in range(len(busy)):
        busy[step] = 0
        for place in range(len(hits)):
            store(hits[place, step].probability, 0.0)


@cuda.jit
def conclude(bodies: Records, hypotheses: Records, tallies: Records, results: Singles) -> None:
    """Fill `results`, all that goes back: a thread for each hypothesis, and for each sum."""
    count = bodies[0].hypotheses
    for own in range(cuda.grid(1), count, cuda.gridsize(1)):
        results[RISK, own], results[TIMING, own] = hypotheses[own].risk, hypotheses[own].timing
        results[EXCURSION, own] = hypotheses[own].excursion[0]
    for place in range(cuda.grid(1), SHARES + len(bodies) - 1, cuda.gridsize(1)):
        total = lost = single(0.0)
        for own in range(count):
            term = hypotheses[own].probability * _term(hypotheses, tallies, place, own) - lost
            later = total + term
            total, lost = later, later - total - term  # Kahan's sum
        results[SUMS, place] = plain(total)


@inline
def _term(hypotheses: Records, tallies: Records, place: int, own: int) -> Real:
    if place >= SHARES:
        return load(tallies[place - SHARES, own].share)
    if place == CRITICALITY:
        return single(hypotheses[own].risk)
    if place == WEIGHTED_STEP:
        return single(hypotheses[own].timing)
    return single(hypotheses[own].contact if place == CONTACT else 1)
