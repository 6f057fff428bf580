"""The method done slowly and plainly in float64, to check the kernels against.

Every hypothesis is rolled out from the start, with angles and library trigonometry, and every pair
is tested at every step. It takes from the engine only the bodies' parameters and their routes.
"""

from itertools import product
from types import SimpleNamespace

import numpy as np
import shapely

from closecall.geometry.outline import box_corners
from closecall.risk.criticality.frame import Frame

G = 9.81


def trajectories(scene, settings):
    """For each object, poses (hypotheses, steps + 1, 3) in the ego's frame."""
    frame = Frame(scene, settings)
    poses = []
    for row, record in enumerate(frame.bodies):
        body = SimpleNamespace(**{name: record[name] for name in record.dtype.names})
        body.heading, kind = np.arctan2(body.sin, body.cos), scene.types[row]
        shares = [*np.linspace(-1, 0, settings.profiles - 1), 1]
        aims = [share * (body.drive if share > 0 else body.braking) for share in shares]
        routes = frame.routes[body.first_route : body.first_route + body.routes]
        if kind == "static":
            poses.append(np.tile([body.x, body.y, body.heading], (1, settings.steps + 1, 1)))
        elif kind == "pedestrian":
            poses.append(walk(body, aims, routes[0]["targets"], settings))
        else:
            four_wheels = kind not in ("motorcycle", "bicycle")
            model = two_track if row == frame.ego and four_wheels else single_track
            poses.append(drive(body, aims, routes, row == frame.ego, model, settings))
    return poses


def walk(body, aims, headings, settings):
    aim, turn = np.array(list(product(aims, np.arange(headings) * 2 * np.pi / headings))).T
    time = np.arange(settings.steps + 1) * settings.step
    speed = np.clip(body.speed + aim[:, None] * time, 0, body.top_speed)
    walked = body.gear * settings.step * (speed.cumsum(axis=1) - (speed + speed[:, :1]) / 2)
    heading = body.heading + turn[:, None] * (time > 0)
    return np.dstack(
        [body.x + walked * np.cos(heading), body.y + walked * np.sin(heading), heading]
    )


def drive(body, aims, routes, is_ego, model, settings):
    sections, dt, gear = len(settings.sections), settings.step, body.gear
    paths = [
        (number, *choice)
        for number, route in enumerate(routes)
        for choice in product(range(route["targets"]), repeat=sections)
        if is_ego or len(set(choice)) == 1
    ]
    aim, (route, *targets) = np.repeat(aims, len(paths)), np.array(paths * len(aims)).T
    reference_path = {
        name: routes["reference_path"][name].astype(float)
        for name in routes["reference_path"].dtype.names
    }
    spacing, one = routes[0]["spacing"], np.ones(len(aim))

    slip = side_slip(body, body.curvature, body.speed)
    car = SimpleNamespace(x=body.x * one, y=body.y * one, heading=body.heading * one)
    car.u = gear * body.speed / np.hypot(1, slip) * one
    car.v, car.r = car.u * slip, body.speed * body.curvature * one
    car.ax, car.ay = gear * body.acceleration * one, car.u * car.r
    car.steering = gear * body.curvature * steering_gain(body, body.speed) * one
    progress, poses = 4 * one, [np.column_stack([car.x, car.y, car.heading])]

    ends = [0, *(round(share * settings.steps) for share in settings.sections)]
    for section, target in enumerate(targets):
        offset, block = routes["offset"][route, section, target], round(0.1 / dt)
        for first in range(ends[section], ends[section + 1], block):
            steps = range(first, min(first + block, ends[section + 1]))
            sample = nearest(progress + abs(car.u) * len(steps) * dt / 2 / spacing)
            arc = {name: values[route, sample] for name, values in reference_path.items()}
            coming = reference_path["curvature"][
                route, nearest(sample + (abs(car.u) * 0.2 - gear * body.rear) / spacing)
            ]
            for step in steps:
                ramp = settings.jerk * max((step + 0.5) * dt - settings.latency, 0)
                demand = body.acceleration + np.clip(aim - body.acceleration, -ramp, ramp)
                _, across, angle = locate(car, arc, gear)
                bend = coming / np.maximum(1 - coming * across, 0.3)
                demand = control(body, car, across - offset, angle, bend, demand, settings)
                integrate(body, car, *model(body, car, gear * demand, dt), dt)
                poses.append(np.column_stack([car.x, car.y, car.heading]))
            progress = sample + locate(car, arc, gear)[0] / spacing
    return np.stack(poses, axis=1)


def nearest(sample):
    return np.clip(sample + 0.5, 0, 63).astype(int)


def turned(x, y, angle):
    return x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)


def locate(car, arc, gear):
    direction = np.arctan2(arc["sin"], arc["cos"])
    along, across = turned(car.x - arc["x"], car.y - arc["y"], -direction)
    angle, bent = car.heading - direction, arc["curvature"] * along
    return along, across - bent * along / 2, gear * (np.sin(angle) - bent * np.cos(angle))


def side_slip(body, curvature, speed):
    return curvature * (body.gear * body.rear - speed**2 / body.rear_stiffness)


def steering_gain(body, speed):
    return body.front + body.rear + (1 / body.front_stiffness - 1 / body.rear_stiffness) * speed**2


def control(body, car, offset, angle, bend, demand, settings):
    """Steer, and return the acceleration that cornering leaves of `demand`."""
    speed, gain = abs(car.u), steering_gain(body, abs(car.u))
    angle = angle + side_slip(body, bend, speed)
    distance = -offset - angle * np.maximum(
        speed * settings.look_ahead, 2.5 + body.front + body.rear
    )
    boost = np.minimum(abs((1.5 - 0.018 * speed) * distance), 6)
    wanted = bend * gain + np.radians((boost + 0.5) * distance - (9.5 - boost) * 3.8197 * angle)
    spare = np.sqrt(np.maximum((0.9 * body.grip) ** 2 - demand**2, (0.35 * body.grip) ** 2))
    squared = np.maximum(speed**2, 1)
    limit = np.minimum(
        gain * np.minimum(abs(bend) + spare / squared, 0.9 * body.grip / squared), body.steering
    )
    rate = settings.steering_rate * settings.step
    car.steering = car.steering + np.clip(
        body.gear * np.clip(wanted, -limit, limit) - car.steering, -rate, rate
    )

    cornering = speed * np.max(
        [speed * abs(car.steering) / gain, abs(car.r), speed * abs(bend)], axis=0
    )
    cornering = np.where(demand > 0, 1.8 * cornering, np.minimum(cornering, 0.9 * body.grip))
    spare = np.sqrt(np.maximum(body.grip**2 - cornering**2, 0))
    return np.clip(demand, -spare, spare * (speed < body.top_speed))


def axles(body, car):
    """Position, steering angle, stiffness and static load of the front and the rear axle."""
    share = body.rear / (body.front + body.rear)
    return (body.front, car.steering, body.front_stiffness, share), (
        -body.rear,
        0,
        body.rear_stiffness,
        1 - share,
    )


def single_track(body, car, demand, dt):
    ax = ay = moment = 0
    for position, steering, stiffness, load in axles(body, car):
        _, slide = turned(car.u, car.v + position * car.r, -steering)
        side = -stiffness * slide / np.maximum(abs(car.u), dt * body.rear_stiffness)
        scale = load * body.grip / np.maximum(np.hypot(demand, side), body.grip)
        fx, fy = turned(scale * demand, scale * side, steering)
        ax, ay, moment = ax + fx, ay + fy, moment + position * fy
    return ax, ay, moment


def two_track(body, car, demand, dt):
    slip = np.tan(np.arcsin(np.clip(demand / body.grip, -1, 1)) / 2)  # over the peak's
    front = np.clip(
        (body.rear - car.ax * body.centre_height / G) / (body.front + body.rear), 0.05, 0.95
    )
    left = np.clip(0.5 - car.ay * body.centre_height / G / body.track, 0, 1)
    ax = ay = moment = 0
    for (x, steering, stiffness, static), axle in zip(
        axles(body, car), (front, 1 - front), strict=True
    ):
        for y, side in ((body.track / 2, left), (-body.track / 2, 1 - left)):
            along, slide = turned(car.u - y * car.r, car.v + x * car.r, -steering)
            peak = 2 * body.grip / stiffness * (0.3 + 0.7 * axle * side / (static / 2))
            angle = -slide / np.maximum(abs(along), dt * body.rear_stiffness) / peak
            sigma = np.hypot(slip, angle)
            per_slip = (
                body.grip
                * axle
                * side
                * np.where(sigma < 1, 2 / (1 + sigma**2), 1 / np.maximum(sigma, 1))
            )
            fx, fy = turned(per_slip * slip, per_slip * angle, steering)
            ax, ay, moment = ax + fx, ay + fy, moment + x * fy - y * fx
    return ax, ay, moment


def integrate(body, car, ax, ay, moment, dt):
    before = np.array(turned(car.u, car.v, car.heading))
    u = car.u + (ax + car.v * car.r) * dt
    moving = u * body.gear > 0
    r = moving * (car.r + moment / body.inertia * dt)
    turn = (car.r + r) / 2 * dt
    car.u, car.v, car.r = moving * u, moving * (car.v + ay * dt - car.u * turn), r
    car.heading, car.ax, car.ay = car.heading + turn, ax, ay
    dx, dy = (before + turned(car.u, car.v, car.heading)) / 2 * dt
    car.x, car.y = car.x + dx, car.y + dy


def shape_of(scene, row, grown=0.0):
    """An object's shape in its own frame, grown by a margin [m] that may be negative."""
    outline = scene.outlines.get(scene.ids[row])
    pieces = outline.pieces if outline else [box_corners(scene.length[row], scene.width[row])]
    return shapely.union_all([shapely.Polygon(piece) for piece in pieces]).buffer(
        grown, join_style="mitre"
    )


def polygons(shape, poses):
    corners = np.array(shape.exterior.coords)
    x, y = turned(corners[:, 0], corners[:, 1], poses[:, 2:])
    return shapely.polygons(np.dstack([x + poses[:, :1], y + poses[:, 1:2]]))


def first_steps(ego_shape, ego_poses, shape, poses):
    """(ego hypotheses, the other's): the first step of an overlap by Shapely, or inf."""
    first = np.full((len(ego_poses), len(poses)), np.inf)
    for step in reversed(range(poses.shape[1])):
        others = shapely.STRtree(polygons(shape, poses[:, step]))
        first[tuple(others.query(polygons(ego_shape, ego_poses[:, step]), "intersects"))] = step
    return first


def risks(contacts, probabilities):
    """Each ego hypothesis' probability of a collision, from a matrix and a vector per object."""
    clear = [1 - np.isfinite(first) @ p for first, p in zip(contacts, probabilities, strict=True)]
    return 1 - np.prod(clear, axis=0)
