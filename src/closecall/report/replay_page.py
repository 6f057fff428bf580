"""The replay as one HTML page."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np

from closecall.arrays import Floats
from closecall.report.hindsight import Tracks
from closecall.report.page import CENTIMETRE, columns, compact, differences, numbers, page, strokes
from closecall.report.palette import STATES
from closecall.report.replay import Replay
from closecall.report.roadway import Stroke, roadway
from closecall.report.rule_marks import rule_marks, rules_for_ego
from closecall.report.story import story
from closecall.risk.measures.over_time import UNITS
from closecall.risk.thinned_assessment import ThinnedAssessment
from closecall.risk.timeline import measures_in

_SIZE = 4_500_000  # bytes, to which the fans are thinned out
_FEWEST_PATHS = 12  # of a fan; if not even those fit, the least critical frames get none
_REACH = 150.0  # m around the ego that are shown
_MOST_OBJECTS = 80  # in a frame, besides those with a share
_MOST_SAMPLES = 20_000  # of one track, as read
_DECIMETRE, _CENTIRADIAN, _MILLIRADIAN = 0.1, 0.01, 0.001


def replay_page(replay: Replay) -> bytes:
    """The page, which opens at the peak."""
    drive, table = replay.drive, replay.table
    route = np.array([each.escape[0, :2] for each in replay.assessments])
    near = route[:: len(route) // 200 + 1]
    road = roadway(replay.scene.road, near, _REACH)
    data = {
        "ego": replay.ego,
        "peak": replay.peak,
        "view": numbers(replay.view),
        "heading": replay.heading,
        "table": columns(table.drop("ego")),
        "measures": {name: UNITS[name] for name in measures_in(table)},
        "shares": [(name, numbers(series.round(4))) for name, series in replay.shares.items()],
        "road": strokes([Stroke(style, replay.viewed(points)) for style, points in road]),
        "rules": _rules(replay, near),
        "objects": _objects(replay),
        "escapes": [_escape(replay, each.escape) for each in replay.assessments],
        "other": replay.other,
        "focused": drive.focus is not None,
        "samples": _samples(replay),
        "evasion": replay.evasion and replay.evasion._asdict(),
        "notices": drive.tracks.estimate.notices,
        "decisions": None if drive.decisions is None else columns(drive.decisions.drop("time")),
        "states": list(STATES.items()),
    }
    data["fans"] = _fans(replay, _SIZE - len(compact(data)))
    return page(
        "replay",
        data,
        drive.settings,
        source=drive.source,
        ego=replay.ego,
        story=story(replay),
        horizon=f"{drive.settings.horizon:g}",
    )


def _rules(replay: Replay, near: Floats) -> dict[str, Any]:
    """The marks around the points `near`, and the ego's rules in words."""
    road, scenes = replay.scene.road, replay.drive.scenes
    marks = []
    for ends, sign, line, outermost in rule_marks(road, near, _REACH):
        lit = (
            (road.rules.state(line, scene.time) for scene in scenes) if line and line.light else ()
        )
        marks.append(
            {
                "ends": differences(replay.viewed(ends), CENTIMETRE),
                "sign": sign,
                "signed": bool(sign and outermost),
                "light": line and line.light,
                "states": _changes(lit),
            }
        )
    return {"marks": marks, "words": _changes(map(rules_for_ego, scenes) if road.rules else ())}


def _changes(values: Iterable[str | None]) -> list[tuple[int, str | None]]:
    """Each frame in which the value changes, with the new one."""
    return [next(run) for _, run in groupby(enumerate(values), key=lambda pair: pair[1])]


def _objects(replay: Replay) -> list[dict[str, Any]]:
    """Each unbroken run of frames in which an object is shown."""
    shown: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
    scenes = replay.drive.scenes
    for frame, (scene, thinned) in enumerate(zip(scenes, replay.assessments, strict=True)):
        ego = scene.index(scene.ego)
        distance = np.hypot(scene.x - scene.x[ego], scene.y - scene.y[ego])
        distance -= np.hypot(scene.length, scene.width) / 2
        nearest = np.argsort(distance, kind="stable")[:_MOST_OBJECTS]
        rows = {
            ego,
            *nearest[distance[nearest] < _REACH].tolist(),
            *map(scene.index, thinned.shares),
        }
        for row in sorted(rows):
            shown[scene.ids[row]].append((frame, row))
    runs = []
    for name, places in shown.items():
        frames = np.array(places)[:, 0]
        for run in np.split(places, np.flatnonzero(np.diff(frames) > 1) + 1):
            first, row = scenes[run[0, 0]], run[0, 1]
            states = np.array([scenes[frame]._state(row) for frame, row in run])
            _, _, heading, speed, length, width, *_ = states.T
            errors = np.array([scenes[frame]._uncertainties[:, row] for frame, row in run])
            position_sd, speed_sd, heading_sd = errors.T
            x, y = replay.viewed(states[:, :2]).T
            outline = first.outlines.get(name)
            runs.append(
                {
                    "id": name,
                    "type": first.types[row],
                    "start": int(run[0, 0]),
                    "frames": len(run),
                    "outline": outline and [differences(p, CENTIMETRE) for p in outline.pieces],
                    "x": _series(x, CENTIMETRE),
                    "y": _series(y, CENTIMETRE),
                    "heading": _series(np.unwrap(heading) - replay.heading, _MILLIRADIAN),
                    "speed": _series(speed, CENTIMETRE),
                    "length": _series(length, CENTIMETRE),
                    "width": _series(width, CENTIMETRE),
                    "position_sd": _series(position_sd, CENTIMETRE),
                    "speed_sd": _series(speed_sd, _DECIMETRE),
                    "heading_sd": _series(heading_sd, _CENTIRADIAN),
                }
            )
    return runs


def _samples(replay: Replay) -> dict[str, dict[str, list[int]]]:
    """The positions that the file has for the ego and the other, where they were changed."""
    tracks, times = replay.drive.tracks, replay.table["time"]
    samples = {}
    for name in filter(None, (replay.ego, replay.other)):
        raw = tracks.samples(name, times[0], times[-1])
        estimate = Tracks(tracks.estimate, tracks.estimate).samples(name, times[0], times[-1])
        if raw.height and not raw.equals(estimate):
            raw = raw.gather_every(raw.height // _MOST_SAMPLES + 1)
            samples[name] = {
                "frames": differences(times.search_sorted(raw["time"]), 1),
                "points": differences(replay.viewed(raw["x", "y"].to_numpy()), CENTIMETRE),
            }
    return samples


def _series(values: Floats, unit: float) -> list[int]:
    """`differences`, up to the last change."""
    steps = differences(values, unit)
    while steps and not steps[-1]:
        steps.pop()
    return steps


def _escape(replay: Replay, poses: Floats) -> list[int]:
    """The heading at its end, and then its points."""
    heading = round((poses[-1, 2] - replay.heading) / _MILLIRADIAN)
    return [heading, *differences(replay.viewed(poses[:, :2]), _DECIMETRE)]


def _fans(replay: Replay, room: int) -> list[dict[str, Any] | None]:
    """As much of each frame's fan as fits in `room` bytes. The peak's is whole."""
    assessments = replay.assessments
    order = np.argsort(-replay.table["criticality"].to_numpy(), kind="stable").tolist()
    fans: list[dict[str, Any] | None] = [None] * len(assessments)
    fans[replay.peak] = _fan(replay, assessments[replay.peak], 1.0)
    for done, frame in enumerate(order):
        thinned = assessments[frame]
        if frame != replay.peak and room > 0:
            fan = _fan(replay, thinned, 1.0)
            if (share := room / (len(order) - done) / len(compact(fan))) < 1:
                fan = _fan(replay, thinned, max(share, _FEWEST_PATHS / len(thinned.paths)))
            fans[frame], room = fan, room - len(compact(fan))
    return fans


def _fan(replay: Replay, thinned: ThinnedAssessment, share: float) -> dict[str, Any]:
    def first(paths: Floats) -> list[Any]:
        points = (replay.viewed(paths[: round(share * len(paths))]) / _DECIMETRE).round()
        steps = np.diff(points.astype(np.int64), axis=1, prepend=0)
        return [path.ravel().tolist() for path in steps]

    paths = first(thinned.paths)
    risks = (100 * thinned.risks[: len(paths)]).round().astype(int).tolist()
    return {"paths": paths, "risks": risks, "threat": first(thinned.threat_paths)}
