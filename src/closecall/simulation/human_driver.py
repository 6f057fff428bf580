"""A simulated driver, who repeats a recorded drive until something alerts them."""

import math

import numpy as np
import polars as pl

from closecall.dynamics.evasive_manoeuvres import EvasiveManoeuvre
from closecall.dynamics.idm import idm_acceleration
from closecall.dynamics.lateral_control import LateralController
from closecall.geometry.polyline import stations
from closecall.simulation.anticipation import Anticipation
from closecall.supervisor.decision import AUTOMATION, MANUAL, WARNING, Decision
from closecall.supervisor.motion_prediction import likely_paths
from closecall.world.reference_path import path_along
from closecall.world.scene import Scene

ATTENTIVE, INATTENTIVE = DRIVERS = ("attentive", "inattentive")

# Becoming alert.
_REACTION_TIME = 0.9  # s to act on a warning or a danger
_WAKING_TIME = 1.5  # s to answer a request
_NOTICING_TIME = 2.0  # s before a collision, at which an attentive driver sees it

# Driving when alert.
_ACCELERATIONS = (1.0, 0.0, -1.5, -3.0, -5.0, -7.0)  # m/s², of which they take the first safe one
_ALERT_CORNERING = 3.0  # m/s²
_ALERT_HORIZON = 4.0  # s
_CLEARANCE = 0.25  # lengths of the ego that they leave
_EQUAL_LOSS = 0.05  # accelerations whose losses are this close count as equally safe
_LANE_TIME, _LANE_SPEED_RESERVE = 30.0, 5.0  # s and m/s: their lane is known for the rest of a run

# Repeating the recording.
_REPLAY_CORNERING = 6.0  # m/s²
_FEED_FORWARD_TIME = 0.2  # s over which the recorded acceleration is taken
_SPEED_GAIN = 1.5  # 1/s
_STATION_GAIN = 0.5  # 1/s²
_MOST_LAG = 2.0  # m that they try to make up
_BEYOND_RECORDING = 1e3  # m by which its path runs straight on
_SAME_POINT = 1e-3  # m


class HumanDriver:
    """An `attentive` one heeds warnings and sees danger. Any other wakes only when asked to drive.

    Once alert, they keep to the lane that they were in, at a speed that is safe.
    """

    def __init__(self, track: pl.DataFrame, delay: float, *, attentive: bool) -> None:
        self._delay = delay
        self._attentive = attentive
        self._times = track["time"].to_numpy()
        self._speeds = track["speed"].to_numpy().clip(min=0)
        points = track["x", "y"].to_numpy()
        self._stations = stations(points)
        heading = track["heading"][-1]
        beyond = points[-1] + _BEYOND_RECORDING * np.array([np.cos(heading), np.sin(heading)])
        distinct = np.diff(self._stations, prepend=-1) > _SAME_POINT
        self._recorded = LateralController(
            path_along(np.vstack([points[distinct], beyond]), 0.0), delay
        )
        self._lane = self._recorded  # what they follow once alert
        self._alert_from = math.inf  # s
        self._overruled = False  # whether the automation has had any authority
        self.deviation = 0.0  # m from the recording at most, before it had

    def is_ready(self, time: float) -> bool:
        """Whether they have their hands on the wheel and their eyes on the road."""
        return time >= self._alert_from

    def drive(self, scene: Scene, decision: Decision) -> tuple[float, float]:
        """The acceleration and the curvature that they ask for."""
        unaware = self._alert_from == math.inf
        warned = decision.state != MANUAL
        alarmed = unaware and self._attentive and (warned or self._sees_danger(scene))
        asked = decision.request or decision.state not in (MANUAL, WARNING, AUTOMATION)
        if alarmed:
            self._alert_from = scene.time + _REACTION_TIME
        elif unaware and asked:
            self._alert_from = scene.time + _WAKING_TIME
        if alarmed or decision.state == AUTOMATION:
            self._lane = self._present_lane(scene)
        self._lane.locate(scene)

        if not self.is_ready(scene.time):
            return self._repeat_recording(scene, decision)
        acceleration = self._safe_acceleration(scene)
        return acceleration, self._lane.curvature(scene, cornering=_ALERT_CORNERING)

    def _repeat_recording(self, scene: Scene, decision: Decision) -> tuple[float, float]:
        curvature = self._recorded.curvature(scene, cornering=_REPLAY_CORNERING)
        lag = np.interp(scene.time, self._times, self._stations) - self._recorded.station
        self._overruled |= decision.authority != 0
        if not self._overruled:
            self.deviation = max(self.deviation, math.hypot(lag, self._recorded.offset))

        ahead = np.array([0, self._delay, self._delay + _FEED_FORWARD_TIME])
        now, soon, later = np.interp(scene.time + ahead, self._times, self._speeds)
        acceleration = (later - soon) / _FEED_FORWARD_TIME
        acceleration += _SPEED_GAIN * (now - scene._ego_state.speed)
        acceleration += _STATION_GAIN * min(max(lag, -_MOST_LAG), _MOST_LAG)
        return acceleration, curvature

    def _present_lane(self, scene: Scene) -> LateralController:
        """Off the lanes, they keep to the recorded path."""
        reach = _LANE_TIME * (scene._ego_state.speed + _LANE_SPEED_RESERVE)
        path = likely_paths(scene, scene.index(scene.ego), reach)[0]
        return LateralController(path, self._delay) if path.lanes else self._recorded

    def _sees_danger(self, scene: Scene) -> bool:
        return Anticipation(scene, self._recorded, _NOTICING_TIME).collides()

    def _safe_acceleration(self, scene: Scene) -> float:
        ego = scene._ego_state
        free_road = idm_acceleration(ego.speed, self._speeds.max())
        levels = [min(level, free_road) for level in _ACCELERATIONS]
        manoeuvres = [EvasiveManoeuvre(level, 0.0, _ALERT_CORNERING) for level in levels]
        anticipation = Anticipation(scene, self._lane, _ALERT_HORIZON)
        losses = anticipation.losses(manoeuvres, self._delay, _CLEARANCE * ego.length)
        tolerated = min(losses) + _EQUAL_LOSS
        return max(level for level, loss in zip(levels, losses, strict=True) if loss <= tolerated)
