"""Runs the stages on one scene, and provides their memory."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats, Integers, Singles
from closecall.compiled.pack import WIDTH
from closecall.compiled.scratch import scratch
from closecall.errors import InputError
from closecall.geometry.outline import placed
from closecall.risk.criticality.bodies import bodies_of, shapes_of
from closecall.risk.criticality.collisions import BOXES, CONTACTS, bound_blocks, find_contacts
from closecall.risk.criticality.escapes import choose, describe
from closecall.risk.criticality.guides import SAMPLES, TRACE
from closecall.risk.criticality.hypotheses import PACK, PATH, count_hypotheses, list_hypotheses
from closecall.risk.criticality.lanes import ROUTE, find_routes
from closecall.risk.criticality.plan import plan_for
from closecall.risk.criticality.reactions import let_ego_react, let_others_react
from closecall.risk.criticality.risk import HITS, TALLY, sum_risk
from closecall.risk.criticality.settings import Settings
from closecall.risk.criticality.trajectories import POSES, roll_out
from closecall.world.lane_index import POINT
from closecall.world.lane_search import CHAIN, MOST_CHAINS
from closecall.world.scene import Scene

_MOST_BYTES = 2**31  # of poses and contacts for one frame


class Risk(NamedTuple):
    """What the contacts add up to."""

    criticality: float
    mean_step: float  # of the first contact, given one; NaN at no risk
    contact: bool  # some shape overlaps the ego's now


class Frame:
    """One scene on its way through the stages, whose methods are called in their order here.

    Its arrays live in the thread's scratch memory: they last until the thread's next frame.
    """

    def __init__(self, scene: Scene, settings: Settings, only: int | None = None) -> None:
        """Find the routes. With `only`, work on that body however far away, and on few others."""
        self.scene, self.settings, self.plans = scene, settings, plan_for(settings)
        self.ego = scene.index(scene.ego)
        self.bodies = bodies_of(scene, settings.horizon)
        if only is not None:
            if not settings.drivers:  # drivers' probabilities depend on everyone near
                self.bodies["near"] = 0
            self.bodies["near"][[self.ego, only]] = 1
        self.routes = scratch("routes", len(scene.ids) * settings.max_routes + 2, ROUTE)
        chains, line = scratch("chains", MOST_CHAINS + 1, CHAIN), scratch("line", SAMPLES, TRACE)
        room = chains, line, scratch("virtual", 1, POINT)
        find_routes(self.bodies, self.ego, self.plans, scene.road._index, self.routes, *room)

    def run(self) -> Risk:
        """Go through the remaining stages."""
        self.list_hypotheses()
        self.roll_out()
        self.find_contacts()
        return self.sum_risk()

    def list_hypotheses(self) -> None:
        """Lay out the hypotheses and score them."""
        packs, paths = count_hypotheses(self.bodies, self.plans, self.routes)
        self.packs = scratch("packs", packs, PACK)
        self.rows, self.boxes = list_hypotheses(
            self.bodies,
            self.ego,
            self.plans,
            self.routes,
            self.packs,
            scratch("paths", paths, PATH),
        )
        self.leaves = self._span(self.ego)  # the ego's packs in the last section
        self.pairs = self.leaves.stop, packs - self.leaves.stop
        if (
            self.rows * POSES.itemsize + self.pairs[0] * self.pairs[1] * CONTACTS.itemsize
            > _MOST_BYTES
        ):
            raise InputError(
                f"at {self.scene.time:g} s, {self.bodies['near'].sum() - 1} objects are within the "
                f"ego's reach, which takes over {_MOST_BYTES >> 30} GB; use fewer hypotheses"
            )

    def roll_out(self) -> None:
        """Compute every hypothesis' poses."""
        self.poses = scratch("poses", self.rows, POSES)
        roll_out(self.bodies, self.plans, self.routes, self.packs, self.poses)

    def find_contacts(self) -> None:
        """Find the first contact of every pair."""
        self.met = np.empty(self.pairs, np.int64)
        self.contacts = scratch("contacts", self.met.size, CONTACTS).reshape(self.pairs)
        moving = self.plans, self.packs, self.poses, scratch("boxes", self.boxes, BOXES)
        bound_blocks(self.bodies, *moving)
        self.tested = find_contacts(
            self.bodies, shapes_of(self.scene), *moving, self.met, self.contacts
        )

    def sum_risk(self) -> Risk:
        """Add up the contacts."""
        objects, steps = min(len(self.bodies), self.pairs[1]), self.settings.steps + 1
        hits = scratch("hits", objects * steps, HITS).reshape(objects, steps)
        room = scratch("tallies", objects, TALLY), hits, np.zeros(steps, np.int64)
        contacts = self.packs, self.met, self.contacts
        if self.settings.drivers:
            let_others_react(self.bodies, self.plans, *contacts)
            sum_risk(self.bodies, *contacts, *room)
            let_ego_react(self.bodies, self.plans, self.packs)
        return Risk(*sum_risk(self.bodies, *contacts, *room))

    def best(self, criticality: float, ranked: Flags) -> int:
        """The ego hypothesis to take among those that are not `ranked` yet, or -1."""
        return choose(self.packs[self.leaves], self.plans, ranked, criticality)

    def describe(self, body: int, hypothesis: int) -> str:
        """One of a body's hypotheses in words."""
        return describe(self.bodies[body], self.routes, self.packs, self.plans[0], hypothesis)

    def column(self, name: str, body: int) -> Singles:
        """A copy of one field of the packs, with a value for each hypothesis of a body."""
        values: Singles = self.packs[self._span(body)][name].flatten()
        return values[: self.bodies[body]["hypotheses"]]

    def local_poses(self, body: int, steps: Integers | None = None) -> Singles:
        """(hypotheses, steps, 4): x, y, cos and sin in the ego's frame. Step 0 is the present."""
        steps = np.arange(self.settings.steps + 1) if steps is None else steps
        slots = self._span(body).start * WIDTH + np.arange(self.bodies[body]["hypotheses"])
        plan, poses = self.plans[0], self.poses.view(np.float32).reshape(-1, 4, WIDTH)
        starts, parts = plan["first_step"][plan["first_block"]], []
        while True:
            packs, slots = np.divmod(slots, WIDTH)
            start, end = starts[list(self.packs[["first_section", "end_section"]].item(packs[0]))]
            rows = self.packs["row"][packs, None] + steps[(steps >= start) & (steps < end)]
            parts.append(poses[rows, :, slots[:, None]])
            if start == 0:
                return np.concatenate(parts[::-1], axis=1)
            parents = self.packs["parent"][packs, slots].astype(int)
            slots = self.packs["parent_pack"][packs] * WIDTH + parents

    def world_poses(self, body: int, steps: Integers | None = None) -> Floats:
        """As `local_poses`: world x, y and a heading that runs on from the body's own."""
        local, scene, ego = self.local_poses(body, steps).astype(float), self.scene, self.ego
        position = placed(local[..., :2], scene.x[ego], scene.y[ego], scene.heading[ego])
        angle = np.unwrap(np.arctan2(local[..., 3], local[..., 2]))
        return np.dstack([position, scene.heading[body] + angle - angle[:, :1]])

    def first_steps(self, body: int) -> Singles:
        """(ego hypotheses, the body's): the step of each pair's first contact, or inf."""
        span = self._span(body)
        own = slice(span.start - self.pairs[0], span.stop - self.pairs[0])
        met = self.met[self.leaves, own, None] >> np.arange(WIDTH) & 1
        first = np.where(
            met[..., None], self.contacts["first"][self.leaves, own], np.float32(np.inf)
        )
        pairs: Singles = first.transpose(0, 3, 1, 2).reshape(len(first) * WIDTH, -1)
        return pairs[: self.bodies[self.ego]["hypotheses"], : self.bodies[body]["hypotheses"]]

    def _span(self, body: int) -> slice:
        first, count = self.bodies["first_pack"].item(body), self.bodies["hypotheses"].item(body)
        return slice(first, first + -(-count // WIDTH))
