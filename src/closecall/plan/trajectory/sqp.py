"""Sequential quadratic programming, with Gauss-Newton Hessians and PIQP for each step."""

import time
from typing import Any

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.plan.trajectory.problem import SPAN, Points, Problem

MARGIN = 2e-3  # by which each step aims inside the constraints, so that the result keeps to them

_PENALTY = 2e3  # for each unit by which a constraint is broken at a point
_NUDGE = 1e-6  # m, for derivatives
_RELEVANT = 4.0  # a constraint with more room than this is left out of a step
_TRUST = 8.0  # m that a point moves in one step
_SETTLED = 2e-4  # relative gain
_MOST_ITERATIONS = 60


def solve(
    problem: Problem, points: Points, deadline: float
) -> tuple[Points, list[tuple[float, float]]]:
    """The best points found, a feasible set if any was, and each iteration's cost and violation."""
    local = problem.around(points)
    state, trust, best = _judged(problem, points, local), _TRUST, points
    log = [state[:2]]
    while len(log) <= _MOST_ITERATIONS and time.perf_counter() < deadline:
        moved = problem.mover(points, _step(problem, points, local, trust))
        for share in (1.0, 0.5, 0.2, 0.05):
            near = problem.around(trial := moved(share))
            if (after := _judged(problem, trial, near))[2] < state[2]:
                break
        else:
            break
        gain, trust = (
            state[2] - after[2],
            min(2 * trust, _TRUST) if share == 1 else max(trust * share, 0.05),
        )
        points, local, state = trial, near, after
        if state[1] == 0 or all(violation > 0 for _, violation in log):
            best = points
        log.append(state[:2])
        if gain < _SETTLED * state[2] + 1e-6:
            break
    return best, log


def _judged(problem: Problem, points: Points, local: Any) -> tuple[float, float, float]:
    """The cost, the worst violation, and the two as one merit."""
    residuals, limits = problem.terms(points, local)
    broken, last = np.zeros(len(points)), problem.last_points(len(points), local, len(residuals))[1]
    np.maximum.at(broken, last, -limits)
    cost = float(residuals @ residuals)
    return cost, float(broken.max()), cost + _PENALTY * float(broken.sum())


def _step(problem: Problem, points: Points, local: Any, trust: float) -> Points:
    """Solve the linearised problem. Each point has a slack, so that there always is a solution."""
    import piqp
    from scipy import sparse

    count = len(points)
    nudges = np.arange(count) % SPAN == np.arange(SPAN)[:, None]  # no term sees two of one row
    values = problem.terms(
        points + _NUDGE * np.vstack([np.zeros(count), nudges, 1j * nudges]), local
    )
    lasts = problem.last_points(count, local, values[0].shape[1])
    relevant = values[1][0] < _RELEVANT
    residuals, limits, owners = values[0], values[1][:, relevant], lasts[1][relevant]
    jacobian = _jacobian(residuals, lasts[0], count, None)
    hessian = 2 * (jacobian.T @ jacobian) + 1e-6 * sparse.identity(3 * count)
    gradient = 2 * (jacobian.T @ residuals[0]) + np.repeat([0, 0, _PENALTY], count)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_duality_gap_abs = 1e-5, 1e-4
    solver.setup(
        sparse.csc_matrix(hessian),
        gradient,
        G=_jacobian(limits, owners, count, 1.0),
        h_l=np.minimum(MARGIN, np.maximum(limits[0], MARGIN / 2)) - limits[0],
        x_l=np.repeat([-trust, -trust, 0.0], count),
        x_u=np.repeat([trust, trust, np.inf], count),
    )
    solver.solve()
    x, y, _ = np.nan_to_num(solver.result.x).reshape(3, count)
    move: Points = x + 1j * y
    return move


def _jacobian(values: Floats, last: Integers, count: int, slack: float | None) -> Any:
    """By each point's x, each point's y, and each point's `slack`, from the nudged `values`."""
    from scipy import sparse

    colours, rows = np.arange(SPAN)[:, None], np.arange(len(last))
    nudged = last - (last - colours) % SPAN  # the point of each colour that a term can see
    slopes = ((values[1:] - values[0]) / _NUDGE).reshape(2, SPAN, -1) * (nudged >= 0)
    columns = np.vstack([nudged.clip(min=0), nudged.clip(min=0) + count, last + 2 * count])
    entries = np.vstack([*slopes, np.full(len(last), slack or 0.0)])
    kept = entries != 0
    places = np.broadcast_to(rows, kept.shape)[kept], columns[kept]
    return sparse.csc_matrix((entries[kept], places), (len(last), 3 * count))
