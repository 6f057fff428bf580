"""The dynamic Bayesian network over intention, action and observation, with conjugate priors.

Its hidden state is one of three intentions with one of three actions. The next state follows a
Dirichlet for each present one, and the observation a normal-inverse-Wishart for each state.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from importlib import resources
from typing import Self

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.errors import InputError
from closecall.formats.contents import inside
from closecall.predict import stored
from closecall.predict.lateral import FEATURES, KEEP, LEFT, RIGHT, STEP, Lateral, lateral
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.lane_position import lane_positions
from closecall.world.recording import Recording

STATES = 9  # intention · 3 + action
LEAD = 2.0  # s before a crossing that are labelled as intending it

_MOVING = 0.2  # m/s sideways, from which the action is to move
_GAP = 0.55  # s between samples, beyond which a track is split
# Successive samples are far from independent, so a filter that kept all of its belief would count
# the same evidence many times. The share that it forgets in a step was chosen on the fit's tracks.
_FORGETTING = 0.9


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class IntentionModel:
    """How drivers move across the lane with each intention. `Recogniser` puts it to use."""

    counts: Floats  # (STATES, STATES): the Dirichlets of the transitions
    means: Floats  # (STATES, FEATURES): μ of each normal-inverse-Wishart
    strengths: Floats  # (STATES,): κ
    degrees: Floats  # (STATES,): ν
    scatters: Floats  # (STATES, FEATURES, FEATURES): Ψ
    lane_changes: int = 0  # that were learned online, from one driver

    @classmethod
    def default(cls) -> Self:
        """The model that comes with closecall, learned from US-101."""
        with resources.as_file(resources.files(__package__) / "intention.json") as path:
            return cls.load(path)

    @classmethod
    def learn(cls, recordings: Iterable[Recording]) -> Self:
        """From every vehicle on the lanes. The 2 s before crossing a marking are the intention."""
        model, changes = cls._vague(), 0
        for _, time, track in (each for r in recordings for each in lateral_tracks(r)):
            model = model._updated(track.observations, labels(time, track))
            changes += int(np.count_nonzero(track.crossings))
        if not changes:
            raise InputError("the recordings show no lane change; they need a map, given by --map")
        return model

    @classmethod
    def _vague(cls) -> Self:
        scatters = np.tile(np.eye(FEATURES) * 0.1, (STATES, 1, 1))
        return cls(
            counts=np.full((STATES, STATES), 0.01) + np.eye(STATES),
            means=np.zeros((STATES, FEATURES)),
            strengths=np.full(STATES, 0.1),
            degrees=np.full(STATES, FEATURES + 2.0),
            scatters=scatters,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        content = stored.opened(path, "intention model")
        like = cls._vague()
        with inside(path):
            arrays = {
                each.name: stored.numbers(content, each.name, *np.shape(getattr(like, each.name)))
                for each in fields(cls)
            }
            positive = arrays["counts"], arrays["strengths"], arrays["degrees"] - FEATURES - 1
            if (
                min(array.min() for array in (*positive, np.linalg.eigvalsh(arrays["scatters"])))
                <= 0
            ):
                raise InputError("its parameters are out of range; learn the model anew")
        return cls(lane_changes=int(arrays.pop("lane_changes")), **arrays)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON."""
        stored.save(path, "intention model", {f.name: getattr(self, f.name) for f in fields(self)})

    def _updated(self, observations: Floats, states: Integers, before: int | None = None) -> Self:
        """The posterior after a sequence with known `states`, which follows the state `before`."""
        counts = self.counts.copy()
        chain = states if before is None else np.append(before, states)
        np.add.at(counts, (chain[:-1], chain[1:]), 1)
        member = states == np.arange(STATES)[:, None]
        seen = member.sum(axis=1)
        mean = member @ observations / np.maximum(seen, 1)[:, None]
        centred, shift = observations - mean[states], mean - self.means
        strengths = self.strengths + seen
        scatters = self.scatters + np.einsum("sn,ni,nj->sij", member, centred, centred)
        scatters += np.einsum("s,si,sj->sij", self.strengths * seen / strengths, shift, shift)
        means = self.means + shift * (seen / strengths)[:, None]
        degrees = self.degrees + seen
        return replace(
            self,
            counts=counts,
            means=means,
            strengths=strengths,
            degrees=degrees,
            scatters=scatters,
        )

    def _weakened(self, samples: float) -> Self:
        """The same expectations, held no more firmly than after so many `samples` of each state."""
        excess = self.degrees - FEATURES - 1
        share = np.minimum(samples / excess, 1.0)
        rows = self.counts.sum(axis=1, keepdims=True)
        return replace(
            self,
            counts=self.counts * np.minimum(10 * samples / rows, 1.0),
            strengths=np.minimum(self.strengths, samples),
            degrees=excess * share + FEATURES + 1,
            scatters=self.scatters * share[:, None, None],
        )

    @cached_property
    def _transitions(self) -> Floats:
        transitions: Floats = self.counts / self.counts.sum(axis=1, keepdims=True)
        return transitions

    @cached_property
    def _usual(self) -> Floats:
        """The probabilities of the states before anything is observed."""
        usual: Floats = np.linalg.matrix_power(self._transitions, 4096)[0]
        return usual

    @cached_property
    def _moves(self) -> Floats:
        return (1 - _FORGETTING) * self._transitions + _FORGETTING * self._usual

    @cached_property
    def _gaussians(self) -> tuple[Floats, Floats]:
        covariances = self.scatters / (self.degrees - FEATURES - 1)[:, None, None]
        return np.linalg.inv(covariances).astype(float), np.linalg.slogdet(covariances)[1]

    def _likelihoods(self, observations: Floats) -> Floats:
        """(n, STATES), each row up to a factor."""
        precisions, volumes = self._gaussians
        misses = observations[:, None] - self.means
        logs = -0.5 * (np.einsum("nsi,sij,nsj->ns", misses, precisions, misses) + volumes)
        likelihoods: Floats = np.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-30
        return likelihoods

    def _filtered(
        self, likelihoods: Floats, belief: Floats | None = None, *, forget: bool = True
    ) -> Floats:
        """(n, STATES): the belief after each observation."""
        moves = self._moves if forget else self._transitions
        beliefs = np.empty_like(likelihoods)
        belief = self._usual if belief is None else belief
        for number, likelihood in enumerate(likelihoods):
            belief = belief @ moves * likelihood
            beliefs[number] = belief = belief / belief.sum()
        return beliefs

    def _smoothed(self, likelihoods: Floats) -> Floats:
        """(n, STATES): the belief at each observation, given all of them."""
        beliefs = self._filtered(likelihoods, forget=False)
        later = np.ones(STATES)
        for number in range(len(beliefs) - 2, -1, -1):
            later = self._transitions @ (likelihoods[number + 1] * later)
            later /= later.sum()
            beliefs[number] *= later / (beliefs[number] @ later)
        return beliefs


def decided(probabilities: Floats, threshold: float) -> Integers:
    """From the intentions' (..., 3): the likelier side if it reaches `threshold`, or KEEP."""
    sides = probabilities[..., 1:]
    return np.where(sides.max(axis=-1) >= threshold, 1 + sides.argmax(axis=-1), KEEP)


def lateral_tracks(recording: Recording) -> Iterator[tuple[str, Floats, Lateral]]:
    """Each vehicle's unbroken stretches on the lanes, at the model's rate: id, times and motion."""
    for track in recording.tracks.partition_by("id"):
        time = track["time"].to_numpy()
        track = track.filter(np.diff((time + 1e-6) // STEP, prepend=-np.inf) > 0)
        time, x, y, heading = (track[name].to_numpy() for name in ("time", "x", "y", "heading"))
        offset, half_width, angle = lane_positions(recording.road, x, y, heading)
        nose = angle * track["length"].to_numpy()
        on = np.flatnonzero(np.isfinite(offset) & (track["type"][0] not in NOT_VEHICLES))
        for rows in np.split(on, np.flatnonzero(np.diff(time[on]) > _GAP) + 1):
            if len(rows) > 1:
                yield (
                    track["id"][0],
                    time[rows],
                    lateral(time[rows], offset[rows], half_width[rows], nose[rows]),
                )


def intentions_in(time: Floats, track: Lateral) -> Integers:
    """The side of the next crossing within `LEAD`, else KEEP."""
    intentions = np.full(len(time), KEEP)
    for crossing in np.flatnonzero(track.crossings)[::-1]:
        intentions[time.searchsorted(time[crossing] - LEAD - 1e-6) : crossing] = track.crossings[
            crossing
        ]
    return intentions


def labels(time: Floats, track: Lateral) -> Integers:
    """The state of each sample, by rule and with hindsight."""
    before, after = (np.interp(time + shift, time, track.across) for shift in (-0.3, 0.3))
    speed = (after - before) / 0.6
    actions = np.where(speed > _MOVING, LEFT, np.where(speed < -_MOVING, RIGHT, KEEP))
    return 3 * intentions_in(time, track) + actions
