"""The closed-loop simulator: its vehicle, sensors, human driver and traffic."""
