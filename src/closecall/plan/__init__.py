"""Planners. Each returns a `Plan`; docs/planners.md describes them."""

from closecall.plan.behaviour import Manoeuvre, choose_manoeuvre
from closecall.plan.bezier import bezier_course
from closecall.plan.closed_loop import closed_loop_rrt
from closecall.plan.decomposition import cell_route
from closecall.plan.free_space import FreeSpace
from closecall.plan.grid import Grid
from closecall.plan.lanes import lane_route
from closecall.plan.optimiser import optimise
from closecall.plan.pacing import paced
from closecall.plan.parking import Car, ParkingCase, park
from closecall.plan.potential import potential_field
from closecall.plan.replanning import Replanner
from closecall.plan.result import Plan
from closecall.plan.sampling import Roadmap, rrt
from closecall.plan.trajectory_problem import Objective

__all__ = [
    "Car",
    "FreeSpace",
    "Grid",
    "Manoeuvre",
    "Objective",
    "ParkingCase",
    "Plan",
    "Replanner",
    "Roadmap",
    "bezier_course",
    "cell_route",
    "choose_manoeuvre",
    "closed_loop_rrt",
    "lane_route",
    "optimise",
    "paced",
    "park",
    "potential_field",
    "rrt",
]
