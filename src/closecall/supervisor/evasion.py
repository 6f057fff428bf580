"""When to take over, and which escape to drive."""

import math
from typing import NamedTuple

from closecall.dynamics.lateral_control import STOPPING, Tracker
from closecall.supervisor.rollout import HORIZON, Move, Outlook, Result, ways_of
from closecall.world.reference_path import lane_offsets
from closecall.world.scene import Scene

_URGENT = 4.0  # s within which carrying on must collide
_BEYOND = 3.0  # s past that collision, for which an escape must hold
_RESERVE = 0.3  # s of waiting: the next frame, and a little for errors
_EARLY = 0.45  # s before braking would have to begin, from which it considers taking over
_MARGIN = 0.1  # of the ego's length, that an escape should leave
_WORTH = 0.1  # of loss
_CORNERING = 0.8  # share of the grip
_FULL_BRAKING = 10.0  # m/s²: all there is, however little was counted on
_HOLDING = 1.0  # m/s² of braking at rest
_CHANGING, _CALMLY = 1.5, 2.5  # m/s² sideways, in a driver's lane change, and back into a lane
_LANE_AHEAD = 1.5  # s for which a lane must run on
_MOST_WAYS = 3
_LOSS_COST, _CHANGE_COST = 10.0, 0.4  # beside an `_Option`'s own


class Abilities(NamedTuple):
    """What the vehicle is counted on for."""

    grip: float  # m/s²
    acceleration: float  # m/s²
    delay: float  # s


class _Option(NamedTuple):
    pace: str
    line: Tracker
    move: Move
    cost: float  # among those that are equally safe; negative for calm driving

    @property
    def words(self) -> str:
        shift = self.move.target - self.line.offset
        swerves = abs(shift) > self.line.half_lane / 3
        return self.pace + f" and steer {'left' if shift > 0 else 'right'}" * swerves


class Evasion:
    """The ego's escapes along the ways that it is on in `scene`, which it keeps from then on."""

    def __init__(self, scene: Scene, abilities: Abilities, bend: float) -> None:
        row, self._abilities = scene.index(scene.ego), abilities
        speed, length = max(scene.speed.item(row), 0.0), scene.length.item(row)
        ways = ways_of(scene, row, speed * (HORIZON + speed / (2 * STOPPING)) + 10 * length, bend)
        self._lines = [Tracker(way, abilities.delay) for way in ways[:_MOST_WAYS]]
        self._margin, self._chosen = (
            _MARGIN * length,
            _Option("", self._lines[0], Move(0.0, 0.0, 0.0), 0.0),
        )
        self.look(scene)

    def look(self, scene: Scene) -> None:
        """Take the next scene."""
        for line in self._lines:
            line.locate(scene)
        self._lines = [
            line
            for line in self._lines
            if line is self._chosen.line or abs(line.offset) < line.half_lane
        ]
        self._scene, self._outlook = scene, Outlook(scene, self._chosen.line)
        self._speed, _, self._width, self._acceleration = scene._states[
            3:7, scene.index(scene.ego)
        ].tolist()

    def carrying_on(self) -> Result:
        """What happens if nobody does anything."""
        return self._outlook.carrying_on(_URGENT, self._margin)

    def changing_lane(self, side: int) -> Result | None:
        """What an ordinary change to the left (1) or right (-1) leads to, if a lane is there."""
        line = self._lines[0]
        for centre, _ in self._centres(line):
            if side * (centre - line.offset) > line.half_lane:
                move = Move(min(self._acceleration, 0.0), centre, _CHANGING)
                return self._outlook.result(line, move, 0.0, HORIZON, self._margin)
        return None

    def is_last_moment(self, carrying_on: Result) -> bool:
        """Whether waiting would cost the best escape, or the chance to simply brake."""
        # A slow approach takes little time to undo, and is mostly an error of tracking until then.
        needed = self._abilities.delay + _RESERVE + carrying_on.speed / (2 * self._abilities.grip)
        if carrying_on.time > needed + _EARLY:
            return False
        horizon, delay, options = carrying_on.time + _BEYOND, self._abilities.delay, self._options()
        now, later = (
            [
                self._outlook.result(o.line, o.move, wait, horizon, self._margin).loss
                for o in options
            ]
            for wait in (delay, delay + _RESERVE)
        )
        if min(now) > carrying_on.loss - 5 * _WORTH:
            return False
        return min(later) > min(now) + _WORTH or (now[0] < 1 and later[0] > now[0] + _WORTH)

    def drive(self, *, stopping: bool) -> tuple[str, float, float, bool]:
        """The escape in words, its acceleration and curvature, and whether the danger is over."""
        line, before = self._chosen.line, self._chosen
        home = min(self._centres(line), key=lambda lane: (lane[1], abs(lane[0] - line.offset)))[0]
        calm, scored = before.cost < 0, []
        paces = [("come to rest", -STOPPING)] if stopping else [("keep the speed", 0.0)]
        for number, (pace, push) in enumerate(paces + [("slow down", -STOPPING)] * calm):
            option = _Option(pace, line, Move(push, home, _CALMLY), number / 2 - 2)
            margin = self._margin * (
                1 if calm else 2
            )  # it takes more to become calm than to stay so
            result = self._outlook.result(line, option.move, self._abilities.delay, HORIZON, margin)
            scored += [(_LOSS_COST * result.loss + option.cost, option, result)] * (
                not result.threat
            )
        for option in self._options():
            result = self._outlook.result(
                option.line, option.move, self._abilities.delay, _URGENT + 1, self._margin
            )
            change = (option.pace != before.pace) + (option.line is not line)
            change += abs(option.move.target - before.move.target) > self._margin
            scored.append(
                (_LOSS_COST * result.loss + option.cost + _CHANGE_COST * change, option, result)
            )
        _, chosen, result = min(scored, key=lambda each: each[0])

        self._chosen, (acceleration, target, cornering) = chosen, chosen.move
        acceleration = -_FULL_BRAKING if acceleration == -self._abilities.grip else acceleration
        resting = self._speed < self._margin and acceleration <= 0
        over = result.threat is None and (
            resting or (chosen.cost < 0 and chosen.words == chosen.pace)
        )
        words = (
            "stand"
            if resting
            else chosen.words + ", for the least impact speed" * bool(result.threat)
        )
        curvature = 0.0 if resting else chosen.line.curvature(self._scene, target, cornering)
        return words, min(acceleration, -_HOLDING) if resting else acceleration, curvature, over

    def _centres(self, line: Tracker) -> list[tuple[float, bool]]:
        return lane_offsets(line.way, line.station, _LANE_AHEAD * abs(self._speed))

    def _options(self) -> list[_Option]:
        """Each pace with each place across the road. The first is to simply brake."""
        grip, first = self._abilities.grip, self._chosen.line
        places = [(first, first.offset, 0.1)]
        for line in self._lines:
            edge = max(line.half_lane - self._width / 2, 0.0)
            for centre, oncoming in self._centres(line):
                cost = 2.0 * oncoming + (abs(centre - line.offset) > line.half_lane)
                places += [
                    (line, centre + side * edge, cost + abs(side) / 2) for side in (0, 1, -1)
                ]
        paces = (
            ("brake hard", -grip, 0.0),
            ("brake", -0.55 * grip, 0.5),
            ("keep the speed", 0.0, 1.0),
            ("accelerate", self._abilities.acceleration, 2.0),
        )
        return [
            _Option(pace, line, Move(push, target, _cornering(grip, push)), effort + cost)
            for pace, push, effort in paces
            for line, target, cost in places
        ]


def _cornering(grip: float, acceleration: float) -> float:
    """What is left of the friction circle; a little even under hard braking."""
    return max(_CORNERING * math.sqrt(max(grip**2 - acceleration**2, 0.0)), grip / 5)
