"""Judges tracks on a SUMO network by its rules, with sumolib and Shapely.

It shares nothing with closecall's readers, world model or planners: it takes only the track table.
"""

import sys
from itertools import combinations, permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
import sumo

sys.path.append(str(Path(sumo.SUMO_HOME, "tools")))

LEAST_GAP = 1.0  # s from leaving a conflict area until one with priority would have reached it
MEETING = 10.0  # s, within which two vehicles in one conflict area count as having met
STOPPED, STOP_ZONE = 0.3, 5.0  # m/s, within m before a stop sign
SPEEDING = 1.0  # m/s over the limit
DEADLOCK = 90.0  # s at rest


class Track(NamedTuple):
    name: str
    time: np.ndarray
    speed: np.ndarray
    centres: np.ndarray
    fronts: np.ndarray
    boxes: np.ndarray


class Transit(NamedTuple):
    """One vehicle's way through one junction."""

    track: Track
    link: Any  # sumolib's connection
    path: shapely.LineString
    entered: int  # the first row with its front over the line
    left: int  # the first row with its centre out again


class Monitor:
    def __init__(self, network):
        import sumolib

        self.net = sumolib.net.readNet(str(network), withInternal=True, withPrograms=True)

    def judge(self, table):
        """Breaches as (kind, id, time, detail); and counts of what there was to judge."""
        tracks = [_track(name, rows) for (name,), rows in table.group_by("id", maintain_order=True)]
        breaches = [*_collisions(tracks), *_deadlocks(tracks)]
        seen = {"transits": [], "meetings": []}
        for node in self.net.getNodes():
            if len([edge for edge in node.getIncoming() if not edge.getFunction()]) < 3:
                continue
            transits = [each for track in tracks for each in self._transits(node, track)]
            for transit in transits:
                seen["transits"].append(transit.track.name)
                breaches += self._at_the_line(transit)
            for minor, major in permutations(transits, 2):
                gap = self._gap(node, minor, major)
                if gap is not None and abs(gap.actual) < MEETING:
                    seen["meetings"].append((minor.track.name, major.track.name))
                    if gap.actual >= 0 and min(gap) < LEAST_GAP:
                        detail = f"from {major.track.name}, with {min(gap):.1f} s"
                        breaches.append(_breach("right of way", minor, detail))
        return breaches, seen

    def _path(self, link):
        points, via = [], link.getViaLaneID()
        while via:
            lane = self.net.getLane(via)
            points += lane.getShape()
            via = lane.getOutgoing()[0].getViaLaneID()
        return shapely.LineString(points)

    def _transits(self, node, track):
        area = shapely.Polygon(node.getShape())
        links = [link for link in node.getConnections() if not link.getFrom().getFunction()]
        front_in = shapely.contains_xy(area, *track.fronts.T)
        centre_in = shapely.contains_xy(area, *track.centres.T)
        inside = np.diff(np.r_[False, front_in | centre_in, False].astype(int))
        for entered, left in zip(*(np.flatnonzero(inside == s) for s in (1, -1)), strict=True):
            points = shapely.points(track.centres[entered:left][centre_in[entered:left]])
            points = points if len(points) else shapely.points(track.fronts[entered:left])
            link = min(links, key=lambda each: self._path(each).distance(points).mean())
            yield Transit(track, link, self._path(link), entered, left)

    def _signal(self, link, time):
        if not link.getTLSID():
            return None
        (program,) = self.net.getTLS(link.getTLSID()).getPrograms().values()
        ends = np.cumsum([phase.duration for phase in program.getPhases()])
        phase = ends.searchsorted((time - program.getOffset()) % ends[-1], "right")
        return program.getPhases()[phase].state[link.getTLLinkIndex()]

    def _at_the_line(self, transit):
        track, link, row = transit.track, transit.link, transit.entered
        if self._signal(link, track.time[row]) in ("r", "u"):
            yield _breach("red light", transit)
        near = np.hypot(*(track.fronts[: row + 1] - track.fronts[row]).T) < STOP_ZONE
        if link.getState() in "sw" and track.speed[: row + 1][near].min() > STOPPED:
            yield _breach("stop sign", transit)
        if track.speed[row] > link.getFromLane().getSpeed() + SPEEDING:
            yield _breach("speed limit", transit)

    def _gap(self, node, minor, major):
        """None unless `minor` had to give way to `major`, and both crossed one area."""
        if minor.track is major.track or minor.link.getState() == "w":
            return None
        start = minor.track.time[minor.entered]
        signals = self._signal(minor.link, start), self._signal(major.link, start)
        if signals[0] == "G" or signals[1] == "r" or not node.forbids(major.link, minor.link):
            return None
        area = shapely.intersection(*(t.path.buffer(1.0, cap_style="flat") for t in (minor, major)))
        first, second = (_rows_in(area, transit) for transit in (minor, major))
        if not len(first) or not len(second):
            return None
        cleared, other = minor.track.time[first[-1]], major.track
        actual = other.time[second[0]] - cleared
        if other.time[second[0]] < minor.track.time[first[0]]:
            return Gap(min(other.time[second[-1]] - minor.track.time[first[0]], -1e-9), np.inf)
        before = np.arange(minor.entered, first[0])
        start = max([start, *minor.track.time[before[minor.track.speed[before] < STOPPED]]])
        then = min(other.time.searchsorted(start), second[0])
        distance = np.hypot(*np.diff(other.centres[then : second[0] + 1], axis=0).T).sum()
        return Gap(max(actual, 0.0), start + distance / max(other.speed[then], 1e-3) - cleared)


class Gap(NamedTuple):
    """Seconds from when one left a conflict area until the one with priority entered it."""

    actual: float  # negative if the one with priority went first
    unhindered: float  # at its speed of when the other entered, or moved off there


def _track(name, rows):
    time, x, y, heading, speed, length, width = (
        rows["time", "x", "y", "heading", "speed", "length", "width"].to_numpy().T
    )
    corners = np.outer(length, [1, -1, -1, 1]) + 1j * np.outer(width, [1, 1, -1, -1])
    corners = (x + 1j * y)[:, None] + np.exp(1j * heading)[:, None] * corners / 2
    fronts = corners[:, [0, 3]].mean(axis=1)
    boxes = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    return Track(name, time, speed, np.c_[x, y], np.c_[fronts.real, fronts.imag], boxes)


def _rows_in(area, transit):
    rows = np.arange(transit.entered, min(transit.left + 10, len(transit.track.time)))
    return rows[shapely.intersects(transit.track.boxes[rows], area)]


def _breach(kind, transit, detail=""):
    return kind, transit.track.name, float(transit.track.time[transit.entered]), detail


def _collisions(tracks):
    for first, second in combinations(tracks, 2):
        times, own, other = np.intersect1d(first.time, second.time, return_indices=True)
        if (touching := shapely.intersects(first.boxes[own], second.boxes[other])).any():
            yield "collision", first.name, float(times[touching][0]), f"with {second.name}"


def _deadlocks(tracks):
    for track in tracks:
        moving = np.r_[track.time[0], track.time[track.speed > STOPPED], track.time[-1]]
        if np.diff(moving).max() > DEADLOCK:
            yield "deadlock", track.name, float(moving[np.diff(moving).argmax()]), ""
