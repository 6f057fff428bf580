"""For every instant of a drive: how likely is a collision, with whom, and which way leads out?

The answer is a probability under a model's hypotheses, and no crash frequency.

The names in `__all__` are the public interface. They load on first use, which keeps
`closecall --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from closecall import measures, plan, predict
    from closecall.batch.results import Scan
    from closecall.batch.scan import scan
    from closecall.errors import InputError, InputWarning
    from closecall.geometry.outline import Outline
    from closecall.report.plan_figure import plot_plan
    from closecall.report.writing import write_report
    from closecall.risk.corridor.calibration import Calibration
    from closecall.risk.corridor.corridor import Breach, Corridor, Interval, safety_corridor
    from closecall.risk.criticality.assessment import Assessment, Escape, Fan, assess
    from closecall.risk.criticality.candidates import TrajectoryRisks, assess_trajectories
    from closecall.risk.criticality.predictions import Prediction
    from closecall.risk.reach.threat import Outcome, Threat, Witness, assess_threat
    from closecall.risk.timeline import assess_recording
    from closecall.service.client import Client
    from closecall.service.reply_codec import Reply
    from closecall.settings import Settings
    from closecall.simulation.run import Run
    from closecall.simulation.simulator import simulate
    from closecall.simulation.trip import simulate_trip
    from closecall.sources import load
    from closecall.supervisor.decision import Decision
    from closecall.supervisor.pilot import Pilot
    from closecall.supervisor.supervisor import Supervisor
    from closecall.tracking.estimation import clean
    from closecall.world.lane import Lane
    from closecall.world.recording import Recording
    from closecall.world.road import Road
    from closecall.world.rules import StopLine, TrafficLight, TrafficRules
    from closecall.world.scene import Scene

__all__ = [
    "Assessment",
    "Breach",
    "Calibration",
    "Client",
    "Corridor",
    "Decision",
    "Escape",
    "Fan",
    "InputError",
    "InputWarning",
    "Interval",
    "Lane",
    "Outcome",
    "Outline",
    "Pilot",
    "Prediction",
    "Recording",
    "Reply",
    "Road",
    "Run",
    "Scan",
    "Scene",
    "Settings",
    "StopLine",
    "Supervisor",
    "Threat",
    "TrafficLight",
    "TrafficRules",
    "TrajectoryRisks",
    "Witness",
    "assess",
    "assess_recording",
    "assess_threat",
    "assess_trajectories",
    "clean",
    "load",
    "measures",
    "plan",
    "plot_plan",
    "predict",
    "safety_corridor",
    "scan",
    "simulate",
    "simulate_trip",
    "write_report",
]

_PACKAGES = ("measures", "plan", "predict")
_HOMES = {
    "batch.results": ("Scan",),
    "batch.scan": ("scan",),
    "report.writing": ("write_report",),
    "service.client": ("Client",),
    "service.reply_codec": ("Reply",),
    "risk.reach.threat": ("Outcome", "Threat", "Witness", "assess_threat"),
    "risk.corridor.calibration": ("Calibration",),
    "risk.corridor.corridor": ("Breach", "Corridor", "Interval", "safety_corridor"),
    "report.plan_figure": ("plot_plan",),
    "errors": ("InputError", "InputWarning"),
    "supervisor.decision": ("Decision",),
    "supervisor.pilot": ("Pilot",),
    "simulation.run": ("Run",),
    "simulation.simulator": ("simulate",),
    "sources": ("load",),
    "supervisor.supervisor": ("Supervisor",),
    "simulation.trip": ("simulate_trip",),
    "geometry.outline": ("Outline",),
    "risk.criticality.assessment": ("Assessment", "Escape", "Fan", "assess"),
    "risk.criticality.candidates": ("TrajectoryRisks", "assess_trajectories"),
    "risk.criticality.predictions": ("Prediction",),
    "settings": ("Settings",),
    "risk.timeline": ("assess_recording",),
    "tracking.estimation": ("clean",),
    "world.recording": ("Recording",),
    "world.lane": ("Lane",),
    "world.road": ("Road",),
    "world.rules": ("StopLine", "TrafficLight", "TrafficRules"),
    "world.scene": ("Scene",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
