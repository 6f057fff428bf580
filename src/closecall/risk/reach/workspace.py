"""Where a tree may grow: one vehicle with its limits, the road, and the obstacles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.chassis import chassis_of, wheelbase
from closecall.dynamics.kinematic import Limits, ahead_of
from closecall.geometry.frenet import nearest_on_segment
from closecall.geometry.overlap import Extent, Pose, Shapes, boxes_apart, pieces_overlap
from closecall.risk.criticality.inputs.bodies import shapes_of
from closecall.world.gear import gear_of
from closecall.world.lane_index import LaneIndex
from closecall.world.scene import Scene

STEP = 0.05  # s for which inputs are held

_CELLS = 512  # along each side of the grid that tells road from no road
_COARSE = 0.5  # m, of a cell
_WHEELBASE = 0.67  # of the length, at most

_PLACED = [(name, "f8") for name in (*Pose._fields, "half_length", "half_width", "radius")]
SHAPE = np.dtype([*_PLACED, ("vx", "f8"), ("vy", "f8"), ("row", "i8"), ("outlined", "i8")])
VEHICLE = np.dtype(
    [
        ("shape", SHAPE),  # at its centre, now
        *((name, "f8") for name in Limits._fields),
        ("gear", "f8"),  # -1 in reverse. Poses in a tree point the way that it moves
        ("speed", "f8"),  # m/s that way
        ("wheelbase", "f8"),
        ("offset", "f8"),  # m from the rear axle to the centre, that way
        ("reach", "f8"),  # m that it can cover
        ("steps", "i8"),  # up to the horizon
        ("cell", "f8"),  # m; the grid is centred on the vehicle
    ]
)


class Workspace(NamedTuple):
    """All that kernels know of a scene."""

    vehicle: Records  # one `VEHICLE`
    obstacles: Records  # `SHAPE`, each at a constant velocity
    road: NDArray[np.bool_]  # (cells, cells) by x and y; empty for no bounds
    shapes: Shapes


def shape_of(scene: Scene, rows: Sequence[int]) -> Records:
    """A `SHAPE` for each of those objects."""
    shapes, taken = np.zeros(len(rows), SHAPE), list(rows)
    heading, length, width = scene.heading[taken], scene.length[taken], scene.width[taken]
    speed = scene.speed[taken] * [scene.types[row] != "static" for row in rows]
    shapes["x"], shapes["y"] = scene.x[taken], scene.y[taken]
    shapes["cos"], shapes["sin"] = np.cos(heading), np.sin(heading)
    shapes["vx"], shapes["vy"] = speed * shapes["cos"], speed * shapes["sin"]
    shapes["half_length"], shapes["half_width"] = length / 2, width / 2
    shapes["radius"] = np.hypot(length, width) / 2
    shapes["row"] = rows
    shapes["outlined"] = [scene.ids[row] in scene.outlines for row in rows]
    return shapes


def vehicle_of(scene: Scene, row: int, limits: Limits, horizon: float) -> Records:
    """An array of one `VEHICLE`. `limits.curvature` is the tangent of the steering lock."""
    vehicles, length = np.zeros(1, VEHICLE), float(scene.length[row])
    chassis = chassis_of(scene.types[row], length, float(scene.width[row]))
    vehicle = vehicles[0]
    scale = min(_WHEELBASE * length / wheelbase(chassis), 1.0)  # for model cars
    gear = gear_of(scene.speed[row])
    speed = max(gear * scene.speed[row], 0.0)
    own_wheelbase = scale * wheelbase(chassis)
    limits = limits._replace(
        curvature=limits.curvature / own_wheelbase, top_speed=max(limits.top_speed, speed)
    )
    reach = min(speed + limits.acceleration * horizon / 2, limits.top_speed) * horizon
    vehicle["shape"] = shape_of(scene, [row])[0]
    for name, value in limits._asdict().items():
        vehicle[name] = value
    vehicle["gear"], vehicle["speed"], vehicle["wheelbase"] = gear, speed, own_wheelbase
    vehicle["offset"], vehicle["reach"] = gear * scale * chassis.rear, reach
    vehicle["steps"] = math.ceil(horizon / STEP - 1e-9)
    vehicle["cell"] = 2 * (reach + 2 * length) / _CELLS
    return vehicles


def workspace_of(
    scene: Scene, vehicle: Records, obstacles: Sequence[int], verge: float
) -> Workspace:
    """The corners of `vehicle` must keep within `verge` [m] of a lane, if they are there now.

    An obstacle that it touches now is left out, or it could not move at all.
    """
    shape, others = vehicle[0]["shape"], shape_of(scene, obstacles)
    horizon = vehicle[0]["steps"] * STEP
    room = vehicle[0]["reach"] + 3 * shape["radius"] + others["radius"]
    room += np.hypot(others["vx"], others["vy"]) * horizon
    near = np.hypot(others["x"] - shape["x"], others["y"] - shape["y"]) < room
    road = np.zeros((_CELLS, _CELLS) if scene.road._lanes else (0, 0), bool)
    workspace = Workspace(vehicle, others[near], road, shapes_of(scene))
    clear = np.empty(near.sum(), bool)
    if not _lay_out(workspace, scene.road._index, verge, clear):
        road = np.zeros((0, 0), bool)
    return workspace._replace(obstacles=workspace.obstacles[clear], road=road)


def poses_along(vehicle: np.void, times: Floats, speeds: Floats, curvatures: Floats) -> Floats:
    """The poses (n, 3) of the centre of a `VEHICLE`, along arcs with these `curvatures`."""
    shape = vehicle["shape"]
    distances = (speeds[1:] + speeds[:-1]) / 2 * np.diff(times)
    turns = curvatures * distances
    headings = math.atan2(shape["sin"], shape["cos"]) + np.cumsum(np.append(0, turns))
    chords = distances * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (headings[1:] - turns / 2))
    swing = vehicle["offset"] * (np.exp(1j * headings) - np.exp(1j * headings[0]))
    moved = vehicle["gear"] * (np.cumsum(np.append(0, chords)) + swing)
    return np.column_stack([shape["x"] + moved.real, shape["y"] + moved.imag, headings])


@kernel
def _lay_out(
    workspace: Workspace, index: LaneIndex, verge: float, clear: NDArray[np.bool_]
) -> bool:
    """Fill the road and which obstacles are `clear` now. Returns whether it is on the road."""
    vehicle = workspace.vehicle[0]
    for number in range(0, len(index.lanes) if len(workspace.road) else 0, 2):
        lane = index.lanes[number]
        for point in range(lane.first_point, lane.end_point - 1):
            _mark_drivable(workspace, index.points[point], index.points[point + 1], verge)
    for number, other in enumerate(workspace.obstacles):
        clear[number] = (
            separation(
                workspace.shapes, vehicle.shape, pose_in(vehicle.shape), other, pose_in(other)
            )
            > 0
        )
    return _on_road(workspace, pose_in(vehicle.shape))


@inline
def _mark_drivable(workspace: Workspace, a: Record, b: Record, verge: float) -> None:
    """Mark the cells of a lane and its `verge`, from point `a` to point `b`."""
    ax, ay = _in_cells(workspace, a.x, a.y)
    bx, by = _in_cells(workspace, b.x, b.y)
    radius = (max(a.half_width, b.half_width) + verge) / workspace.vehicle[0].cell
    radius += workspace.vehicle[0].cell > _COARSE  # or a lane could slip between the cells' centres
    dx, dy, last = bx - ax, by - ay, len(workspace.road) - 1.0
    low_x = max(min(ax, bx) - radius, 0.0)
    high_x = min(max(ax, bx) + radius, last)
    low_y = max(min(ay, by) - radius, 0.0)
    high_y = min(max(ay, by) + radius, last)
    if low_x > high_x or low_y > high_y:
        return
    for i in range(math.floor(low_x), math.floor(high_x) + 1):
        for j in range(math.floor(low_y), math.floor(high_y) + 1):
            _, squared = nearest_on_segment(i + 0.5 - ax, j + 0.5 - ay, dx, dy)
            workspace.road[i, j] |= squared <= radius * radius


@inline
def _in_cells(workspace: Workspace, x: float, y: float) -> tuple[float, float]:
    vehicle, middle = workspace.vehicle[0], len(workspace.road) / 2
    i = (x - vehicle.shape.x) / vehicle.cell + middle
    j = (y - vehicle.shape.y) / vehicle.cell + middle
    return i, j


@inline
def on_drivable_area(workspace: Workspace, x: float, y: float) -> bool:
    """Whether a point is on the road."""
    i, j = _in_cells(workspace, x, y)
    size = len(workspace.road)
    return size == 0 or (
        0 <= i < size and 0 <= j < size and workspace.road[np.int64(i), np.int64(j)]
    )


@inline
def _on_road(workspace: Workspace, centre: Pose) -> bool:
    shape = workspace.vehicle[0].shape
    for along in (shape.half_length, -shape.half_length):
        end = ahead_of(centre, along)
        for across in (shape.half_width, -shape.half_width):
            if not on_drivable_area(workspace, end.x - across * end.sin, end.y + across * end.cos):
                return False
    return True


@inline
def pose_in(record: Record) -> Pose:
    """The pose among a record's fields."""
    return Pose(record.x, record.y, record.cos, record.sin)


@inline
def moved_on(shape: Record, time: float) -> Pose:
    """The pose of a `SHAPE` after `time` [s] at its velocity."""
    return Pose(shape.x + shape.vx * time, shape.y + shape.vy * time, shape.cos, shape.sin)


@inline
def limits_of(vehicle: Record) -> Limits:
    """The limits among a vehicle's fields."""
    return Limits(
        vehicle.acceleration,
        vehicle.braking,
        vehicle.top_speed,
        vehicle.curvature,
        vehicle.cornering,
    )


@inline
def centre_of(vehicle: Record, axle: Pose) -> Pose:
    """The pose of its box, from one in a tree."""
    x, y, cos, sin = ahead_of(axle, vehicle.offset)
    return Pose(x, y, vehicle.gear * cos, vehicle.gear * sin)


@inline
def separation(shapes: Shapes, a: Record, a_pose: Pose, b: Record, b_pose: Pose) -> float:
    """At most the distance [m] between two `SHAPE`, and above 0 only if they are apart."""
    a_extent, b_extent = Extent(a.half_length, a.half_width), Extent(b.half_length, b.half_width)
    apart: float = boxes_apart(a_pose, a_extent, b_pose, b_extent)
    if apart <= 0 and (a.outlined or b.outlined):
        return 0.0 if pieces_overlap(shapes, a.row, a_pose, b.row, b_pose) else 1e-9
    return apart


@inline
def allowed(workspace: Workspace, axle: Pose, time: float) -> bool:
    """Whether the vehicle is on the road and clear of every obstacle at `time`."""
    vehicle = workspace.vehicle[0]
    centre = centre_of(vehicle, axle)
    for other in workspace.obstacles:
        there = moved_on(other, time)
        dx = there.x - centre.x
        dy = there.y - centre.y
        near = other.radius + vehicle.shape.radius
        if (
            dx * dx + dy * dy <= near * near
            and separation(workspace.shapes, vehicle.shape, centre, other, there) <= 0
        ):
            return False
    return _on_road(workspace, centre)
