"""The behaviour planner, between the route and the trajectory."""
