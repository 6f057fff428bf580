"""How vehicles and pedestrians move, and how a driver steers."""
