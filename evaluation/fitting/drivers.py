"""Fit the driver model's probabilities to the near-crashes, and cross-validate by event.

usage: python -m evaluation.fitting.drivers

Which profiles collide does not depend on their probabilities, so the engine runs once for each
frame, and the fit only reweights. For that, paths are averaged out, and the other vehicles, which
are all ahead, carry on. It maximises a smoothed average precision over the three leads, with a
pull towards the starting values, which are typical of drivers. The held-out events are then scored
by the engine itself.
"""

import warnings

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

import closecall
from closecall.risk.criticality.cpu.tasks import FIND_CONTACTS, ROLL_OUT
from closecall.risk.criticality.frame import Frame
from closecall.risk.criticality.inputs.kernel_parameters import VEHICLE
from closecall.risk.criticality.inputs.profiles import CHANGES, profiles_by_role
from evaluation.near_crashes import (
    LEADS,
    RATE,
    average_precision,
    criticalities,
    steady,
    window_scores,
    windows,
)
from evaluation.pages import publish

SETTINGS = closecall.Settings.driver()
ROLES = profiles_by_role(SETTINGS)
FOLDS = 5
SOFTNESS = 0.08  # standard deviations of the log-odds, so that sharper scores gain nothing
NARROWEST = 0.3  # spread; ranking alone would accept drivers who are all alike
PULL = 0.02  # in the loss, for each squared unit of the logarithm away from the start
START = {
    "reaction_median": 0.7,  # s, of a driver who expects to have to brake
    "reaction_spread": 0.45,
    "braking_median": 3.4,  # m/s², from which roads are designed
    "braking_spread": 0.4,
    "acceleration_spread": 0.6,
    "unaware": 0.03,  # 1 - attention
}


def collision_tables(scene, settings):
    """For each object at risk: (ego profiles, its profiles that carry on) chance of a collision,
    and the engine's factor on the prior of each of the latter.
    """
    frame = Frame(scene, settings)
    frame.list_hypotheses()
    frame.work(ROLL_OUT | FIND_CONTACTS)
    priors = np.array([profile.prior for profile in ROLES[VEHICLE][: len(CHANGES)]])

    def paths(body):
        profiles = frame.params_array[0]["profiles"][frame.bodies["role"][body]]
        weights = frame.column("probability", body).reshape(profiles, -1)
        return weights.sum(axis=1), weights.sum(axis=0) / weights.sum()

    own = paths(frame.ego)[1]
    for body in np.flatnonzero(frame.bodies["near"]):
        if body != frame.ego:
            masses, theirs = paths(body)
            hits = frame.pair_probabilities(body).reshape(-1, len(own), len(masses), len(theirs))
            table = np.einsum("p,epo->eo", own, hits[:, :, : len(CHANGES)] @ theirs)
            if table.any():
                yield table, masses[: len(CHANGES)] / priors


class Study:
    """The collision tables of every frame of every window."""

    def __init__(self, found):
        self.critical = np.array([window.critical for window in found])
        self.events = np.unique([window.event for window in found], return_inverse=True)[1]
        longest = max(len(window.times) for window in found)
        self.shape = longest, len(found)
        cells, tables = [], []
        for column, window in enumerate(found):
            for row, time in enumerate(window.times, longest - len(window.times)):
                for table in collision_tables(window.filtered.scene(time, "ego"), SETTINGS):
                    cells.append(row * len(found) + column)
                    tables.append(table)
        self.tables, self.factors = (np.float32(part) for part in zip(*tables, strict=True))
        self.firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        self.cells = np.array(cells)[self.firsts]

    def scores(self, drivers):
        """(leads, windows)"""
        ego, others, *_ = profiles_by_role(SETTINGS.replace(drivers=drivers))
        priors = np.array([profile.prior for profile in ego])
        straying = self.factors * np.float32([profile.prior for profile in others[: len(CHANGES)]])
        hit = np.einsum("teo,to->te", self.tables, straying / straying.sum(axis=1, keepdims=True))
        risks = 1 - np.multiply.reduceat(1 - hit, self.firsts)
        carrying_on = risks[:, [SETTINGS.profiles]]
        criticality = np.zeros(self.shape)
        criticality.flat[self.cells] = np.minimum(risks, carrying_on) @ priors
        ends = (len(criticality) - round(lead * RATE) for lead in LEADS)
        return np.array([steady(criticality[:end]).max(axis=0) for end in ends])


def unpack(vector):
    drivers = dict(zip(START, np.exp(vector).tolist(), strict=True))
    drivers["attention"] = 1 - drivers.pop("unaware")
    return drivers


def smooth_precision(score, critical):
    """Average precision, with the step that says which of two scores is higher made a slope."""
    odds = logit(1e-3 + 0.998 * score)
    above = expit((odds - odds[critical, None]) / (SOFTNESS * odds.std()))
    return ((0.5 + above[:, critical].sum(axis=1)) / (0.5 + above.sum(axis=1))).mean()


def fit(study, chosen):
    start = np.log(list(START.values()))

    def loss(vector):
        scores = study.scores(unpack(vector))[:, chosen]
        misfit = -np.mean([smooth_precision(score, study.critical[chosen]) for score in scores])
        return misfit + PULL * ((vector - start) ** 2).sum()

    floors = [np.log(NARROWEST) if name.endswith("spread") else -np.inf for name in START]
    bounds = list(zip(np.maximum(start - 1.5, floors), start + 1.5, strict=True))
    result = minimize(
        loss, start, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-3, "ftol": 1e-5}
    )
    return unpack(result.x)


def main():
    warnings.simplefilter("ignore", closecall.InputWarning)
    found = windows()
    study = Study(found)
    folds = study.events % FOLDS
    without = [SETTINGS.replace(drivers=fit(study, folds != fold)) for fold in range(FOLDS)]
    series = [criticalities(w, without[fold]) for w, fold in zip(found, folds, strict=True)]
    precisions = (average_precision(window_scores(series, lead), study.critical) for lead in LEADS)
    rows = [
        ("average precision, leaving out the last", *(f"{lead:g} s" for lead in LEADS)),
        ("cross-validated", *(f"{precision:.3f}" for precision in precisions)),
    ]
    publish("driver-model.md", "fit", rows)
    drivers = fit(study, slice(None))
    print("[drivers]", *(f"{name} = {value:.3g}" for name, value in drivers.items()), sep="\n")


if __name__ == "__main__":
    main()
