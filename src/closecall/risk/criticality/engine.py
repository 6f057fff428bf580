"""Runs the stages on one scene."""

from collections.abc import Iterable

import numpy as np

from closecall.arrays import Floats, Integers, Singles
from closecall.compiled.pack import WIDTH
from closecall.compiled.scratch import scratch
from closecall.errors import InputError
from closecall.geometry.outline import placed
from closecall.risk.criticality.bodies import bodies_of, shapes_of
from closecall.risk.criticality.collisions import Contacts, bound_blocks, find_contacts
from closecall.risk.criticality.hypotheses import PARENT, list_hypotheses
from closecall.risk.criticality.lanes import find_routes
from closecall.risk.criticality.plan import plan_for
from closecall.risk.criticality.risk import Risk, sum_risk
from closecall.risk.criticality.settings import Settings
from closecall.risk.criticality.trajectories import END_FIELDS, roll_out
from closecall.world.scene import Scene

_MOST_BYTES = 2**31  # of poses and contacts for one frame


class Frame:
    """One scene on its way through the stages, whose methods are called in their order here.

    Poses and contacts live in the thread's scratch memory: they last until its next frame.
    """

    def __init__(self, scene: Scene, settings: Settings, only: Iterable[int] | None = None) -> None:
        """Find the routes. With `only`, work on the ego and those objects, however far away."""
        self.scene, self.settings, self.plan = scene, settings, plan_for(settings)
        self.ego = scene.index(scene.ego)
        self.bodies = bodies_of(scene, settings.horizon)
        if only is not None:
            self.bodies["near"] = np.isin(np.arange(len(scene.ids)), [self.ego, *only])
        self.routes = find_routes(self.bodies, self.ego, scene.road._index, self.plan)

    def list_hypotheses(self) -> None:
        """Lay out the hypotheses and score them."""
        self.listed = listed = list_hypotheses(self.bodies, self.ego, self.routes, self.plan)
        self.leaves = int(listed.first_pack[self.ego])  # the ego's first pack in the last section
        self.ego_packs = self.leaves + -(-int(listed.counts[self.ego]) // WIDTH)
        self.other_packs = len(listed.packs) - self.ego_packs
        if (4 * listed.rows + self.ego_packs * self.other_packs * WIDTH) * WIDTH * 4 > _MOST_BYTES:
            raise InputError(
                f"at {self.scene.time:g} s, {self.bodies['near'].sum() - 1} objects are within the "
                f"ego's reach, which takes over {_MOST_BYTES >> 30} GB; use fewer hypotheses"
            )

    def roll_out(self) -> None:
        """Compute every hypothesis' poses."""
        self.poses = scratch("poses", self.listed.rows, 4)
        self.ends = scratch("ends", END_FIELDS, len(self.listed.packs))
        roll_out(self.bodies, self.routes, self.listed, self.plan, self.poses, self.ends)

    def find_contacts(self) -> None:
        """Find the first contact of every pair."""
        pairs = self.ego_packs, self.other_packs
        self.contacts = Contacts(np.empty(pairs, np.int64), scratch("contacts", *pairs, WIDTH))
        boxes, shapes = scratch("boxes", self.listed.boxes, 4), shapes_of(self.scene)
        bound_blocks(self.bodies, self.listed, self.plan, self.poses, boxes)
        self.tested = find_contacts(
            self.bodies, shapes, self.listed, self.plan, self.poses, boxes, self.contacts
        )

    def sum_risk(self) -> Risk:
        """Add up the contacts."""
        return sum_risk(self.listed, self.contacts, self.settings.steps + 1)

    def column(self, field: int, body: int) -> Singles:
        """One field of the slots, for each hypothesis of a body."""
        return self.of_body(self.listed.slots[field], body)

    def of_body(self, packed: Singles, body: int) -> Singles:
        """The values in `packed` (packs, WIDTH) that belong to the hypotheses of a body."""
        return packed[self.listed.first_pack[body] :].reshape(-1)[: self.listed.counts[body]]

    def parents(self, slots: Integers) -> Integers:
        """The slots that the ego's `slots` continue."""
        within = self.listed.slots[PARENT].reshape(-1)[slots].astype(np.int64)
        parents: Integers = self.listed.packs["parent"][slots // WIDTH] * WIDTH + within
        return parents

    def local_poses(self, body: int) -> Singles:
        """(hypotheses, steps + 1, 4): x, y, cos and sin in the ego's frame, from the present on."""
        slots = self.listed.first_pack[body] * WIDTH + np.arange(self.listed.counts[body])
        starts, parts = self.plan.first_step[self.plan.first_block], []
        while True:
            packs = self.listed.packs[slots // WIDTH]
            steps = np.arange(starts[packs["first_section"][0]], starts[packs["end_section"][0]])
            parts.append(self.poses[packs["row"][:, None] + steps, :, slots[:, None] % WIDTH])
            if steps[0] == 0:
                return np.concatenate(parts[::-1], axis=1)
            slots = self.parents(slots)

    def world_poses(self, body: int) -> Floats:
        """(hypotheses, steps, 3): world x, y and a heading that runs on from the body's own."""
        local, scene, ego = self.local_poses(body).astype(float), self.scene, self.ego
        position = placed(local[:, 1:, :2], scene.x[ego], scene.y[ego], scene.heading[ego])
        angle = np.unwrap(np.arctan2(local[..., 3], local[..., 2]))
        return np.dstack([position, scene.heading[body] + angle[:, 1:] - angle[:, :1]])

    def first_steps(self, body: int) -> Singles:
        """(ego hypotheses, the body's): the step of each pair's first contact, or inf."""
        start = self.listed.first_pack[body] - self.ego_packs
        own = slice(start, start + -(-self.listed.counts[body] // WIDTH))
        met = self.contacts.met[self.leaves :, own, None] >> np.arange(WIDTH) & 1
        first = np.where(met[..., None], self.contacts.first[self.leaves :, own], np.float32(np.inf))
        pairs = first.transpose(0, 3, 1, 2).reshape(len(first) * WIDTH, -1)
        return pairs[: self.listed.counts[self.ego], : self.listed.counts[body]]
