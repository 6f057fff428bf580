"""A reckless driver in highway-env, with and without the supervisor. It needs `highway-env`.

usage: python examples/highway.py [RUNS]

The driver speeds, never brakes, and changes lanes at random without looking.
"""

import math
import sys

import gymnasium
import highway_env  # noqa: F401  # registers its environments
import numpy as np

import closecall

RATE, SECONDS = 10, 20
LANES, WIDTH = 3, 4.0
BRAKING, STEERING = 8.0, math.pi / 4  # m/s² and rad at most
ROAD = closecall.Road.from_boundaries(
    [(-99, y), (9999, y)] for y in WIDTH * (np.arange(LANES, -1, -1) - 0.5)
)
CONFIG = {
    "action": {"type": "ContinuousAction", "acceleration_range": (-BRAKING, BRAKING)},
    "observation": {"type": "Kinematics", "vehicles_count": 1},
    "lanes_count": LANES,
    "vehicles_count": 15,
    "simulation_frequency": RATE,
    "policy_frequency": RATE,
    "duration": SECONDS,
}


def scene_of(world, time):
    cars = world.road.vehicles
    slips = np.arctan(np.tan([car.action["steering"] for car in cars]) / 2)
    speeds = np.array([car.speed for car in cars])
    return closecall.Scene(
        time=time,
        ego=str(cars.index(world.vehicle)),
        ids=range(len(cars)),
        x=[car.position[0] for car in cars],
        y=[car.position[1] for car in cars],
        heading=[car.heading for car in cars],
        speed=speeds,
        acceleration=np.clip([car.action["acceleration"] for car in cars], -BRAKING, BRAKING),
        yaw_rate=speeds * np.sin(slips) / (world.vehicle.LENGTH / 2),
        length=world.vehicle.LENGTH,
        width=world.vehicle.WIDTH,
        road=ROAD,
    )


def reckless(car, lane):
    """An acceleration and a curvature."""
    heading = np.clip((lane * WIDTH - car.position[1]) * 0.8 / max(car.speed, 5), -0.12, 0.12)
    return np.clip(35 - car.speed, 0, 3), (heading - car.heading) / (0.5 * max(car.speed, 5))


def drive(seed, supervisor=None):
    """Whether it crashed, whether it left the road, and how far it came."""
    environment = gymnasium.make("highway-v0", config=CONFIG, disable_env_checker=True)
    environment.reset(seed=seed)
    world, random = environment.unwrapped, np.random.default_rng(seed)
    car, lane, start, strayed = (
        world.vehicle,
        world.vehicle.lane_index[2],
        world.vehicle.position[0],
        False,
    )
    for frame in range(RATE * SECONDS):
        if random.random() < 1 / (5 * RATE):
            lane = np.clip(lane + random.choice([-1, 1]), 0, LANES - 1)
        acceleration, curvature = reckless(car, lane)
        if supervisor:
            decision = supervisor.step(scene_of(world, frame / RATE))
            acceleration, curvature = decision.blend(acceleration, curvature)
        steering = math.atan(
            2 * math.tan(math.asin(np.clip(curvature * car.LENGTH / 2, -0.4, 0.4)))
        )
        environment.step(
            np.array([max(acceleration, -car.speed * RATE) / BRAKING, steering / STEERING])
        )
        strayed |= not car.on_road
        if car.crashed:
            break
    return car.crashed, strayed, car.position[0] - start


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 100)
    for name, made in (("alone", lambda: None), ("supervised", closecall.Supervisor)):
        crashes, strayed, metres = np.sum([drive(seed, made()) for seed in seeds], axis=0)
        print(f"{name}: {crashes:.0f} crash, {strayed:.0f} leave the road; {metres / 1e3:.1f} km")
