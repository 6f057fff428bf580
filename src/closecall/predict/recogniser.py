"""`Recogniser`: the ego's intention, frame by frame, with a model that can learn its driver."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.predict.intention import STATES, IntentionModel, decided
from closecall.predict.lateral import KEEP, LAGS, STEP, lateral
from closecall.world.lane_position import lane_positions
from closecall.world.recording import Recording
from closecall.world.scene import Scene

INTENTIONS = ("keep lane", "change left", "change right")
SENSITIVE = 0.05  # the threshold with the best balanced accuracy: changes are rare

_BUFFER = 30.0  # s
_AFTER = 2.0  # s after a crossing at which it is learned, so that its end is too
_CERTAIN, _EARLIEST = (
    0.5,
    5.0,
)  # s before a crossing within which the intention is known, and possible
_PRIOR_SAMPLES = 30.0  # of each state, that a model of many drivers counts as against one
_ROUNDS = 5  # of hard EM, at most
_GAP = 0.55  # s without a sample on the lanes, after which it starts afresh

_Sample = tuple[float, ...]  # what `lateral` takes, and the criticality


class Recogniser:
    """Call `update` with each scene in turn.

    If it may `learn`, each lane change updates `model`, unless the criticality that the caller
    reported during it exceeds `too_critical`.
    """

    def __init__(
        self, model: IntentionModel | None = None, *, learn: bool = False, too_critical: float = 0.5
    ) -> None:
        self.model = model or IntentionModel.default()
        self._learning, self._too_critical = learn, too_critical
        self._buffer: deque[_Sample] = deque(maxlen=round(_BUFFER / STEP))
        self._belief: Floats | None = None
        self._crossed: float | None = None  # when, if that is still to be learned
        self._learned = self._time = -math.inf  # up to when

    def update(self, scene: Scene, criticality: float = 0.0) -> dict[str, float]:
        """The probabilities of "keep lane", "change left" and "change right"."""
        if scene.time <= self._time:
            raise InputError(
                f"the scene's time, {scene.time:g} s, must be later than the last one's"
            )
        due = (scene.time + 1e-6) // STEP > (self._time + 1e-6) // STEP
        self._time, row = scene.time, scene.index(scene.ego)
        if self._buffer and scene.time - self._buffer[-1][0] > _GAP:
            self._buffer.clear()
            self._belief = self._crossed = None
        if due or not self._buffer:
            poses = scene.x[[row]], scene.y[[row]], scene.heading[[row]]
            offset, half_width, sin = np.ravel(lane_positions(scene.road, *poses)).tolist()
            if not math.isnan(offset):
                nose = sin * scene.length[row]
                self._observe((scene.time, offset, half_width, nose, criticality))
        elif criticality > self._buffer[-1][-1]:
            self._buffer[-1] = (*self._buffer[-1][:-1], criticality)
        return dict(zip(INTENTIONS, self._probabilities.tolist(), strict=True))

    def intention(self, threshold: float = SENSITIVE) -> str:
        """The lane change whose probability reaches `threshold`, or else "keep lane"."""
        return INTENTIONS[int(decided(self._probabilities, threshold))]

    @property
    def _probabilities(self) -> Floats:
        belief = np.eye(STATES)[0] if self._belief is None else self._belief
        probabilities: Floats = belief.reshape(3, 3).sum(axis=1)
        return probabilities

    def replay(self, recording: Recording, time: float, ego: str) -> dict[str, float]:
        """`update` with the ego's frames of the 5 s up to `time`, and return the last result."""
        now, times = recording.scene(time, ego), recording.times(ego)
        for instant in times[(times >= now.time - _EARLIEST) & (times < now.time)]:
            self.update(recording.scene(instant, ego))
        return self.update(now)

    def _observe(self, sample: _Sample) -> None:
        self._buffer.append(sample)
        recent = np.array(list(self._buffer)[-round(max(LAGS) / STEP) - 2 :])
        track = lateral(*recent.T[:4])
        likelihood = self.model._likelihoods(track.observations[-1:])
        self._belief = self.model._filtered(likelihood, self._belief)[0]
        if track.crossings[-1]:
            self._crossed = sample[0]
        elif self._learning and self._crossed is not None and sample[0] >= self._crossed + _AFTER:
            self._learn()
            self._crossed, self._learned = None, sample[0]

    def _learn(self) -> None:
        """Hard EM on the buffer: the likeliest smoothed states, then the posterior, in turn."""
        time, offset, half_width, nose, criticality = np.transpose(self._buffer)
        track = lateral(time, offset, half_width, nose)
        possible = np.zeros((len(time), 3), bool)
        possible[:, KEEP], fresh = True, time > self._learned
        for crossing in np.flatnonzero(track.crossings * fresh):
            before, side = time[crossing] - time, track.crossings[crossing]
            if criticality[before <= _EARLIEST].max() > self._too_critical:
                return
            possible[(before > 0) & (before <= _EARLIEST), side] = True
            possible[(before > 0) & (before <= _CERTAIN), KEEP] = False
        observations = track.observations[fresh]
        possible = np.repeat(possible[fresh], 3, axis=1)
        prior = self.model if self.model.lane_changes else self.model._weakened(_PRIOR_SAMPLES)
        model, states = prior, np.empty(0, np.int64)
        for _ in range(_ROUNDS):
            earlier = states
            states = model._smoothed(model._likelihoods(observations) * possible).argmax(axis=1)
            if np.array_equal(states, earlier):
                break
            model = prior._updated(observations, states)
        self.model = replace(model, lane_changes=prior.lane_changes + 1)
