"""The sentence that says what happens at the peak."""

import math

from closecall.report.replay import Replay
from closecall.risk.encounter import HISTORY, Encounter
from closecall.risk.measures.nearness import gap
from closecall.risk.measures.states import States

_KM_H = 3.6
_MOSTLY = 0.9  # of the criticality, below which the threat is not its only cause


def story(replay: Replay) -> str:
    """When the risk peaks, how high, with whom, and the way out."""
    table, other = replay.table, replay.other
    peak = table.row(replay.peak, named=True)
    if other is None:
        horizon = replay.drive.settings.horizon
        return f"At no time does any hypothesis lead to a collision within {horizon:g} s."
    lately = (s for s in replay.drive.scenes if 0 <= peak["time"] - s.time <= HISTORY)
    encounter = Encounter.within(lately, other)
    ego, them, kind = encounter.ego[-1], encounter.other[-1], encounter.kind(-1)
    opening = f"At {round(peak['time'], 3)} s the ego ({_pace(ego)})"
    name = f"the {other}" if other == _noun(them) else f"{_noun(them)} “{other}”"
    whom = f"{name} ({_pace(them)})"
    if peak["contact"] and gap(ego, them) == 0:
        return f"{opening} is in contact with {whom}."

    collision = (
        "collision" if kind == "pedestrian" or them.types == "static" else f"{kind} collision"
    )
    alone = replay.assessments[replay.peak].shares.get(other, 0.0) >= _MOSTLY * peak["criticality"]
    cause = f"a {collision} with" if alone else f"a collision, in part a {collision} with"
    way = "there is no way out" if peak["unavoidable"] else f"the way out is to {peak['escape']}"
    later = table[replay.peak + 1 :].filter("contact", threat=other)["time"]
    outcome = f", and contact follows at {round(later[0], 3)} s" if len(later) else ""
    likely = f"is {_percent(peak['criticality'])} likely to have"
    return f"{opening} {likely} {cause} {whom}, {_place(ego, them)}; {way}{outcome}."


def _percent(probability: float) -> str:
    return "under 1%" if probability < 0.005 else f"{probability:.0%}"


def _noun(states: States) -> str:
    return "object" if states.types in ("static", "unknown") else str(states.types)


def _pace(states: States) -> str:
    speed = round(float(states.speed) * _KM_H)
    if not speed:
        return "standing"
    return f"{-speed} km/h in reverse" if speed < 0 else f"{speed} km/h"


def _place(ego: States, other: States) -> str:
    """The gap and the direction, such as "12 m ahead on the right"."""
    dx, dy, heading = float(other.x - ego.x), float(other.y - ego.y), float(ego.heading)
    along = dx * math.cos(heading) + dy * math.sin(heading)
    across = dy * math.cos(heading) - dx * math.sin(heading)
    distance = float(gap(ego, other))
    words = [f"{distance:.0f} m" if distance >= 10 else f"{distance:.1f} m"]
    beside = abs(across) > ego.width / 2
    if not beside or abs(along) > (ego.length + other.length) / 2:
        words.append("ahead" if along > 0 else "behind")
    if beside:
        words.append(f"on the {'left' if across > 0 else 'right'}")
    return " ".join(words)
