"""A simulated driver, who repeats a recorded drive until something alerts them."""

import math

import numpy as np
import polars as pl

from closecall.dynamics.idm import following
from closecall.dynamics.lateral_control import Tracker
from closecall.geometry.polyline import stations
from closecall.supervisor.decision import AUTOMATION, MANUAL, WARNING, Decision
from closecall.supervisor.rollout import Move, Outlook, ways_of
from closecall.world.reference_path import path_along
from closecall.world.scene import Scene

DRIVERS = ("attentive", "inattentive")

_REACTION, _WAKING = 0.9, 1.5  # s to act on a warning or a danger, and to answer a request
_NOTICING = 2.0  # s before a collision, at which an attentive driver sees it
_PACES = (1.0, 0.0, -1.5, -3.0, -5.0, -7.0)  # m/s², of which an alert one takes the first safe
_ROOM = 0.25  # lengths that an alert one leaves


class Human:
    """An `attentive` one heeds warnings and sees danger. Any other wakes only when asked to drive.

    Once alert, they keep to the lane that they were in, at a speed that is safe.
    """

    def __init__(self, track: pl.DataFrame, delay: float, *, attentive: bool) -> None:
        self._times, self._speeds = track["time"].to_numpy(), track["speed"].to_numpy().clip(min=0)
        points, headings = track["x", "y"].to_numpy(), track["heading"].to_numpy()
        self._along = stations(points)
        onward = points[-1] + 1e3 * np.array([np.cos(headings[-1]), np.sin(headings[-1])])
        line = np.vstack([points[np.diff(self._along, prepend=-1) > 1e-3], onward])
        self._tracker, self._delay = Tracker(path_along(line, 0.0), delay), delay
        self._attentive, self._lane, self._alert_from = attentive, self._tracker, math.inf
        self._alone, self.deviation = True, 0.0  # m from the recording, before anything intervened

    def is_ready(self, time: float) -> bool:
        """Whether they have their hands on the wheel and their eyes on the road."""
        return time >= self._alert_from

    def drive(self, scene: Scene, decision: Decision) -> tuple[float, float]:
        """The acceleration and the curvature that they ask for."""
        row = scene.index(scene.ego)
        speed, asked = (
            scene.speed.item(row),
            decision.state not in (MANUAL, WARNING, AUTOMATION) or decision.request,
        )
        unaware = self._alert_from == math.inf
        alarmed = (
            unaware and self._attentive and (decision.state != MANUAL or self._sees_danger(scene))
        )
        if alarmed or decision.state == AUTOMATION:
            way = ways_of(scene, row, 30 * (speed + 5))[0]
            self._lane = Tracker(way, self._delay) if way.lanes else self._tracker
        if alarmed or (unaware and asked):
            self._alert_from = scene.time + (_REACTION if alarmed else _WAKING)
        self._lane.locate(scene)
        if self.is_ready(scene.time):
            return self._safe_pace(scene, speed), self._lane.curvature(scene, cornering=3.0)

        now, soon, later = np.interp(
            scene.time + np.array([0, self._delay, self._delay + 0.2]), self._times, self._speeds
        )
        curvature = self._tracker.curvature(scene, cornering=6.0)
        behind = np.interp(scene.time, self._times, self._along) - self._tracker.station
        self._alone &= decision.authority == 0
        self.deviation = max(self.deviation, math.hypot(behind, self._tracker.offset) * self._alone)
        return (later - soon) / 0.2 + 1.5 * (now - speed) + 0.5 * min(max(behind, -2), 2), curvature

    def _sees_danger(self, scene: Scene) -> bool:
        return Outlook(scene, self._tracker).carrying_on(_NOTICING, 1.0).threat is not None

    def _safe_pace(self, scene: Scene, speed: float) -> float:
        outlook, room = Outlook(scene, self._lane), _ROOM * scene.length[scene.index(scene.ego)]
        paces = [min(pace, following(speed, self._speeds.max())) for pace in _PACES]
        losses = [
            outlook.result(self._lane, Move(pace, 0.0, 3.0), self._delay, 4.0, room).loss
            for pace in paces
        ]
        return next(
            pace for pace, loss in zip(paces, losses, strict=True) if loss <= min(losses) + 0.05
        )
