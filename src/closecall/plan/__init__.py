"""Planners. Each returns a `Plan`; docs/planners.md describes them."""

from closecall.plan.closed_loop import closed_loop_rrt
from closecall.plan.result import Plan

__all__ = ["Plan", "closed_loop_rrt"]
