"""A frame as the GPU reads it: in float32, and with every hypothesis as a pack of one."""

from typing import Any, NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline
from closecall.compiled.pack import ALONE, WIDTH, Real, single
from closecall.geometry.overlap import Pose
from closecall.risk.criticality import risk, uncertainty
from closecall.risk.criticality.chances import Chance
from closecall.risk.criticality.frame import Frame
from closecall.risk.criticality.hypotheses import PROFILE, STATE
from closecall.risk.criticality.inputs import bodies, kernel_parameters
from closecall.settings import MOST_SECTIONS

HYPOTHESIS = np.dtype(
    [
        *((name, "i4") for name in ("body", "own_route", "first_section", "end_section", "row")),
        ("contact", "i4"),
        ("given", "i4"),  # its place among the given trajectories, or -1
        ("targets", "f4", MOST_SECTIONS),
        ("probability", "f4"),
        ("risk", "f4"),
        ("timing", "f4"),
        *((name, ALONE) for name in ("route", "target", *PROFILE, *STATE)),
    ]
)
POSE = np.dtype([(name, ALONE) for name in Pose._fields])
TALLY = np.dtype([(name, ALONE) for name in risk.TALLY.names or () if name != "body"])
CHANCE = np.dtype([(name, ALONE) for name in Chance._fields])
SWEEP = np.dtype([(name, ALONE) for name in uncertainty.SWEEP.names or ()])
VARIANCE = np.dtype([(name, ALONE) for name in uncertainty.Variance._fields])
HIT = np.dtype([("probability", ALONE)])


def _narrowed(dtype: np.dtype[Any], *names: str, **more: str) -> np.dtype[Any]:
    """Those fields, in 32 bits."""
    fields = [(name, f"{dtype[name].base.kind}4", dtype[name].shape) for name in names]
    return np.dtype([*fields, *more.items()])


class Body(NamedTuple):
    """What the models read of a `BODY`."""

    mass: Real
    front: Real
    rear: Real
    track: Real
    centre_height: Real
    inertia: Real
    grip: Real
    braking: Real
    drive: Real
    top_speed: Real
    front_stiffness: Real
    rear_stiffness: Real
    steering: Real
    x: Real
    y: Real
    cos: Real
    sin: Real
    half_width: Real
    gear: Real
    speed: Real
    acceleration: Real
    curvature: Real
    position_sd: Real
    speed_sd: Real
    heading_sd: Real
    guided: Real
    model: int


class ModelParameters(NamedTuple):
    """What the models read of a `KERNEL_PARAMETERS`."""

    step: Real
    jerk: Real
    look_ahead: Real
    steering_rate: Real
    steps: int
    first_block: Integers
    first_step: Integers


_COUNTS = {"model": "i4", "row": "i4", "first": "i4", "outlined": "i4"}  # first: of its hypotheses
BODY = _narrowed(bodies.BODY, *Body._fields[:-1], "half_length", "role", "hypotheses", **_COUNTS)
KERNEL_PARAMETERS = _narrowed(
    kernel_parameters.KERNEL_PARAMETERS,
    *ModelParameters._fields,
    "sections",
    "profiles",
    "reaction",
    "span_start",
)


@inline
def body_in(b: Record) -> Body:
    """One of `BODY` as singles, which keep every formula in float32."""
    return Body(
        *(
            (single(b.mass), single(b.front), single(b.rear), single(b.track))  # noqa: RUF005
            + (single(b.centre_height), single(b.inertia), single(b.grip), single(b.braking))
            + (single(b.drive), single(b.top_speed), single(b.front_stiffness))
            + (single(b.rear_stiffness), single(b.steering), single(b.x), single(b.y))
            + (single(b.cos), single(b.sin), single(b.half_width), single(b.gear))
            + (single(b.speed), single(b.acceleration), single(b.curvature))
            + (single(b.position_sd), single(b.speed_sd), single(b.heading_sd))
            + (single(b.guided), b.model)
        )
    )


@inline
def parameters_in(p: Record) -> ModelParameters:
    """One of `KERNEL_PARAMETERS`, likewise."""
    step, jerk, ahead = single(p.step), single(p.jerk), single(p.look_ahead)
    return ModelParameters(
        step, jerk, ahead, single(p.steering_rate), p.steps, p.first_block, p.first_step
    )


def _copied(records: Records, dtype: np.dtype[Any]) -> Records:
    copy = np.zeros(len(records), dtype)
    for name in set(dtype.names or ()) & set(records.dtype.names or ()):
        copy[name] = records[name]
    return copy


def records_of(frame: Frame) -> tuple[Records, Records, Records]:
    """The bodies that are near, the ego first; the parameters; and those bodies' hypotheses."""
    rows = frame.order[frame.bodies["near"][frame.order] > 0]
    table = _copied(frame.bodies[rows], BODY)
    table["row"], table["first"] = rows, table["hypotheses"].cumsum() - table["hypotheses"]
    table["outlined"] = [frame.scene.ids[row] in frame.scene.outlines for row in rows]

    own = np.repeat(np.arange(len(rows)), table["hypotheses"])
    hypotheses = np.zeros(len(own), HYPOTHESIS)
    numbers = np.arange(len(own)) - table["first"][own]
    packs, slots = np.divmod(numbers, frame.packs["route"].shape[1])
    packs += frame.bodies["first_pack"][rows][own]
    hypotheses["body"], hypotheses["probability"] = own, frame.packs["probability"][packs, slots]
    given = frame.bodies["given"][rows][own] > 0
    hypotheses["given"] = np.where(given, given.cumsum() - 1, -1)
    for name in PROFILE:
        hypotheses[name][:, 0] = frame.packs[name][packs, slots]
    routes = frame.bodies["first_route"][rows][own] + frame.packs["route"][packs, slots].astype(int)
    hypotheses["own_route"] = routes
    hypotheses["excursion"][:, 0] = np.where(frame.routes["off_road"][routes], np.inf, 0.0)
    hypotheses["targets"] = frame.packs["target"][packs, slots, None]
    for sections, packs, slots in frame.lineage(frame.ego):
        hypotheses["targets"][: len(packs), sections] = frame.packs["target"][packs, slots, None]
    return table, _copied(frame.params_array, KERNEL_PARAMETERS), hypotheses


def given_in(frame: Frame, rows: Integers, spans: int) -> tuple[Records, Records]:
    """Of the given trajectories among the bodies in `rows`: `POSE` by step, `VARIANCE` by span."""
    frame.lay_given()
    stated, bodies = frame.stated_variances(spans), frame.bodies[rows]
    places = [body["first_pack"] * WIDTH + n for body in bodies for n in range(body["given"])]
    packs, slots = np.divmod(np.array(places, int), WIDTH)
    steps = frame.packs["row"][packs] + np.arange(frame.settings.steps + 1)[:, None]
    poses, variances = np.zeros(steps.shape, POSE), np.zeros((spans, len(places)), VARIANCE)
    for name in Pose._fields:
        poses[name][..., 0] = frame.poses[name][steps, slots]
    for name in uncertainty.Variance._fields if len(stated) else ():
        variances[name][..., 0] = stated[name][:, packs - frame.pairs[0], slots]
    return poses, variances
