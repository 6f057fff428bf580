"""The sentence that says what happens at the peak."""

import math

from closecall.report.replay import Replay
from closecall.risk.conflicts.manoeuvres import BRAKING
from closecall.risk.encounter import HISTORY, Encounter
from closecall.risk.measures.nearness import gap
from closecall.risk.measures.states import States

_KM_H = 3.6
_MOSTLY = 0.9  # of the criticality, below which the threat is not its only cause


def story(replay: Replay) -> str:
    """When the risk peaks, how high, with whom, the way out, and what really happened."""
    return " ".join(filter(None, (_risk(replay), _evasion(replay), _outcome(replay))))


def _risk(replay: Replay) -> str:
    table, other = replay.table, replay.other
    peak = table.row(replay.peak, named=True)
    if other is None:
        horizon = replay.drive.settings.horizon
        return f"At no time does any hypothesis lead to a collision within {horizon:g} s."
    lately = (s for s in replay.drive.scenes if 0 <= peak["time"] - s.time <= HISTORY)
    encounter = Encounter.within(lately, other)
    ego, them, kind = encounter.ego[-1], encounter.other[-1], encounter.kind(-1)
    opening = f"At {round(peak['time'], 3)} s the ego ({_pace(ego)})"
    whom = f"{_name(replay, other)} ({_pace(them)})"
    if peak["contact"] and gap(ego, them) == 0:
        return f"{opening} is in contact with {whom}."

    collision = (
        "collision" if kind == "pedestrian" or them.types == "static" else f"{kind} collision"
    )
    share = replay.assessments[replay.peak].shares.get(other, 0.0)
    if not share:
        return f"{opening} has {whom} {_place(ego, them)}; no hypothesis has them collide."
    alone = share >= _MOSTLY * peak["criticality"]
    cause = f"a {collision} with" if alone else f"collisions, among them a {collision} with"
    way = "there is no way out" if peak["unavoidable"] else f"the way out is to {peak['escape']}"
    level = "under 0.01" if peak["criticality"] < 0.005 else f"{peak['criticality']:.2f}"
    return (
        f"{opening} has a criticality of {level}: under the model's hypotheses it risks "
        f"{cause} {whom}, {_place(ego, them)}; {way}."
    )


def _evasion(replay: Replay) -> str | None:
    if not (evasion := replay.evasion):
        return None
    who = "the ego" if evasion.evader == replay.ego else _name(replay, evasion.evader)
    does = "brakes" if evasion.action == BRAKING else "swerves"
    return f"From {evasion.start:.1f} s {who} {does}, at up to {evasion.acceleration:.1f} m/s²."


def _outcome(replay: Replay) -> str | None:
    if focus := replay.drive.focus:
        if focus.impact_time is not None:
            return f"They collide at {focus.impact_time:.2f} s."
        if focus.pet is not None:
            return f"They pass with a post-encroachment time of {focus.pet:.2f} s."
    contacts = replay.table[replay.peak :].filter("contact", threat=replay.other or "")["time"]
    if contacts.is_empty() or contacts[0] == replay.scene.time:
        return None
    return f"{'Their boxes overlap' if focus else 'Contact follows'} at {round(contacts[0], 3)} s."


def _name(replay: Replay, name: str) -> str:
    kind = replay.scene.types[replay.scene.index(name)] if name in replay.scene.ids else "unknown"
    noun = "object" if kind in ("static", "unknown") else kind
    return f"the {name}" if name == noun else f"{noun} “{name}”"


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
