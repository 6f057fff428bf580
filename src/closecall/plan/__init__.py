"""Planners. Each returns a `Plan`; docs/planners.md describes them."""

from closecall.plan.behaviour.planner import Manoeuvre, choose_manoeuvre
from closecall.plan.free_space.cell_decomposition import cell_route
from closecall.plan.free_space.configuration_space import FreeSpace
from closecall.plan.free_space.potential_field import potential_field
from closecall.plan.free_space.sampling import Roadmap, rrt
from closecall.plan.parking.park import Car, ParkingCase, park
from closecall.plan.problems.solution import Solution
from closecall.plan.result import Plan
from closecall.plan.routing.d_star_lite import Replanner
from closecall.plan.routing.grid import Grid
from closecall.plan.routing.lane_route import lane_route
from closecall.plan.trajectory.bezier import bezier_course
from closecall.plan.trajectory.closed_loop_rrt import closed_loop_rrt
from closecall.plan.trajectory.optimiser import optimise
from closecall.plan.trajectory.problem import Objective
from closecall.plan.trajectory.velocity_profile import paced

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
    "Solution",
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
