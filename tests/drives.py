"""One drive in closed form, for the tests that write it in many ways."""

import numpy as np
import polars as pl

FOOT = 0.3048
ROAD_USERS = {  # type, length, width; start x and y, heading, speed, acceleration, curvature
    "1": ("car", 4.6, 1.8, 0, 0, 0.0, 16, -1.0, 0.004),
    "2": ("truck", 11.0, 2.5, 40, 4, 0.1, 9, 0.5, -0.006),
    "3": ("car", 4.2, 1.7, 60, -50, 1.9, 12, 0.8, 0.01),
    "4": ("pedestrian", 0.5, 0.6, 30, 12, -1.2, 1.4, 0.0, 0.001),
    "5": ("car", 4.9, 1.9, -20, 9, 2.6, 0, 0.0, 0.001),
}


def drive(times=None, turned=0.0):
    """Five road users on arcs, one of them parked. The whole scene is `turned` [rad]."""
    time = np.arange(40) / 10 if times is None else np.asarray(times, float)
    tracks = []
    for name, (kind, length, width, x, y, heading, speed, gain, bend) in ROAD_USERS.items():
        headings = heading + bend * (speed * time + gain * time**2 / 2)
        place = complex(x, y) + (np.exp(1j * headings) - np.exp(1j * heading)) / (1j * bend)
        place *= np.exp(1j * turned)
        columns = {"time": time, "id": name, "type": kind, "x": place.real, "y": place.imag}
        columns |= {"heading": np.angle(np.exp(1j * (headings + turned)))}
        columns |= {"speed": speed + gain * time, "length": length, "width": width}
        columns |= {"acceleration": gain, "yaw_rate": bend * (speed + gain * time)}
        tracks.append(pl.DataFrame(columns))
    return pl.concat(tracks).sort("time", "id")


def differences(found, expected, tolerance=2e-3):
    """The columns in which two track tables differ."""
    if found["id"].to_list() != expected["id"].to_list():
        return {"id"}
    wrong = {"type"} if found["type"].to_list() != expected["type"].to_list() else set()
    for name in expected.drop("id", "type").columns:
        error = found[name].to_numpy() - expected[name].to_numpy()
        error = np.angle(np.exp(1j * error)) if name == "heading" else error
        error = error - error[0] if name == "time" else error
        wrong |= {name} if abs(error).max() > tolerance else set()
    return wrong
