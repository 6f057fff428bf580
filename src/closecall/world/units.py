"""Units that files and protocols use, each in SI units."""

FOOT = 0.3048  # m
KM_H = 1 / 3.6  # m/s
MPH = 0.44704  # m/s
STANDARD_GRAVITY = 9.80665  # m/s²: the unit g
