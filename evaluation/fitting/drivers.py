"""Fit the driver model's probabilities to the near-crashes, and cross-validate by event.

usage: python -m evaluation.fitting.drivers

Which profiles collide does not depend on their probabilities, so the engine runs once for each
frame, and the fit only reweights. For that, paths are averaged out, and the other vehicles, which
are all ahead, carry on. It maximises a smoothed average precision over the three leads, with a
pull towards the starting values, which are typical of drivers.
"""

import warnings

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

import closecall
from closecall.risk.criticality.cpu.tasks import FIND_CONTACTS, ROLL_OUT
from closecall.risk.criticality.frame import Frame
from closecall.risk.criticality.inputs.profiles import CHANGES, profiles_by_role
from evaluation.near_crashes import LEADS, RATE, average_precision, steady, windows

SETTINGS = closecall.Settings.driver()
FOLDS = 5
PERSISTENCES = (0.5, 0.75, 1.0)  # it moves the trajectories, so each takes a run of the engine
SOFTNESS = 0.08  # standard deviations of the log-odds, so that sharper scores gain nothing
NARROWEST = 0.3  # spread; ranking alone would accept drivers who are all alike
PULL = 0.002  # in the loss, for each squared unit of the logarithm away from the start
START = {
    "reaction_median": 1.0,
    "reaction_spread": 0.5,
    "braking_median": 3.0,
    "braking_spread": 0.5,
    "acceleration_spread": 0.6,
    "unaware": 0.05,  # 1 - attention
}


def collision_tables(scene, settings):
    """For each object at risk: (ego profiles, its profiles that carry on) chance of a collision."""
    frame = Frame(scene, settings)
    frame.list_hypotheses()
    frame.work(ROLL_OUT | FIND_CONTACTS)

    def paths(body):
        profiles = frame.params_array[0]["profiles"][frame.bodies["role"][body]]
        weights = frame.column("probability", body).reshape(profiles, -1).sum(axis=0)
        return profiles, weights / weights.sum()

    profiles, own = paths(frame.ego)
    for body in np.flatnonzero(frame.bodies["near"]):
        if body != frame.ego:
            theirs = paths(body)[1]
            hits = np.isfinite(frame.first_steps(body)).reshape(profiles, len(own), -1, len(theirs))
            table = np.einsum("p,epo->eo", own, hits[:, :, : len(CHANGES)] @ theirs)
            if table.any():
                yield table.astype(np.float32)


class Study:
    """The collision tables of every frame of every window."""

    def __init__(self, found, persistence):
        self.settings = SETTINGS.replace(drivers={"persistence": persistence})
        self.critical = np.array([window.critical for window in found])
        self.events = np.unique([window.event for window in found], return_inverse=True)[1]
        longest = max(len(window.times) for window in found)
        self.shape = longest, len(found)
        cells, tables = [], []
        for column, window in enumerate(found):
            for row, time in enumerate(window.times, longest - len(window.times)):
                for table in collision_tables(window.recording.scene(time, "ego"), self.settings):
                    cells.append(row * len(found) + column)
                    tables.append(table)
        self.tables = np.array(tables)
        self.firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        self.cells = np.array(cells)[self.firsts]

    def scores(self, drivers):
        """(leads, windows)"""
        ego, others, *_ = profiles_by_role(self.settings.replace(drivers=drivers))
        priors = np.array([profile.prior for profile in ego])
        straying = np.float32([profile.prior for profile in others[: len(CHANGES)]])
        hit = (self.tables.reshape(-1, len(CHANGES)) @ (straying / straying.sum())).reshape(
            -1, len(ego)
        )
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
    return result.fun, study, unpack(result.x)


def main():
    warnings.simplefilter("ignore", closecall.InputWarning)
    found = windows()
    studies = [Study(found, persistence) for persistence in PERSISTENCES]
    critical, events = studies[0].critical, studies[0].events

    def best(chosen):
        return min((fit(study, chosen) for study in studies), key=lambda result: result[0])[1:]

    held_out = np.zeros((len(LEADS), len(found)))
    for fold in range(FOLDS):
        study, drivers = best(events % FOLDS != fold)
        held_out[:, events % FOLDS == fold] = study.scores(drivers)[:, events % FOLDS == fold]
    study, drivers = best(slice(None))
    print(f"average precision at L = {LEADS}")
    for name, scores in (
        (f"{FOLDS}-fold, held out", held_out),
        ("fitted to all", study.scores(drivers)),
    ):
        print(f"  {name:20}", *(f"{average_precision(score, critical):.3f}" for score in scores))
    drivers["persistence"] = study.settings.drivers.persistence
    print("[drivers]", *(f"{name} = {value:.3g}" for name, value in drivers.items()), sep="\n")


if __name__ == "__main__":
    main()
