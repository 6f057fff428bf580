"""Vehicle models, and the control laws that drive them: steering, IDM+ and velocity profiles."""
