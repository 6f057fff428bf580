"""Runs the stages on one scene, and provides their memory."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats, Integers, Singles
from closecall.compiled.pack import WIDTH
from closecall.compiled.scratch import scratch
from closecall.compiled.thread_pool import run_together
from closecall.errors import InputError
from closecall.risk.criticality.cpu.contact_search import (
    BOXES,
    CONTACTS,
    PROGRESS,
    SUSPECT,
    ContactSearch,
)
from closecall.risk.criticality.cpu.tasks import (
    COUNTERS,
    FIND_CONTACTS,
    FORGET,
    ROLL_OUT,
    SUM_RISK,
    Job,
    work,
)
from closecall.risk.criticality.cpu.world_poses import collect_poses
from closecall.risk.criticality.escapes import choose, describe
from closecall.risk.criticality.hypotheses import PACK, PATH, count_hypotheses, list_hypotheses
from closecall.risk.criticality.inputs.bodies import bodies_of, shapes_of
from closecall.risk.criticality.inputs.kernel_parameters import kernel_parameters_for
from closecall.risk.criticality.inputs.sampled_path import SAMPLES, TRACE
from closecall.risk.criticality.lanes import ROUTE, RouteBuffers, find_routes
from closecall.risk.criticality.probabilities.lane_change_weights import (
    LaneChanges,
    lane_probabilities,
    weight_by_lane,
)
from closecall.risk.criticality.risk import HITS, TALLY, RiskSums, conclude
from closecall.risk.criticality.trajectories import POSES, Trajectories
from closecall.settings import Settings
from closecall.world.lane_index import POINT
from closecall.world.lane_search import CHAIN, MOST_CHAINS
from closecall.world.scene import Scene

_MOST_BYTES = 2**31  # of poses and contacts for one frame
_WORTH_SHARING = 1000  # rows of poses; fewer are done before another thread has woken
_APART = 8  # elements that keep two threads' rows off one cache line
_INTEGER = np.dtype(np.int64)
_NO_POSES = np.empty(0, POSES)


class Risk(NamedTuple):
    """What the contacts add up to."""

    criticality: float
    mean_step: float  # of the first contact, given one; NaN at no risk
    contact: bool  # some shape overlaps the ego's now


class Frame:
    """One scene on its way through the stages, whose methods are called in their order here.

    Its arrays live in the thread's scratch memory: they last until the thread's next frame.
    """

    def __init__(
        self,
        scene: Scene,
        settings: Settings,
        only: int | None = None,
        lane_changes: LaneChanges | None = None,
    ) -> None:
        """Find the routes. With `only`, work on that body however far away, and on few others."""
        self.scene = scene
        self.settings = settings
        self.params_array = kernel_parameters_for(settings)
        self.ego, self.lane_changes = scene.index(scene.ego), lane_changes
        self.bodies = bodies_of(scene, settings.horizon)
        if only is not None:
            if not settings.drivers:  # drivers' probabilities depend on everyone near
                self.bodies["near"] = 0
            self.bodies["near"][[self.ego, only]] = 1
        self.routes = scratch("routes", len(scene.ids) * settings.max_routes + 2, ROUTE)
        self.poses = _NO_POSES  # until `work`
        buffers = RouteBuffers(
            chains=scratch("chains", MOST_CHAINS + 1, CHAIN),
            line=scratch("line", SAMPLES, TRACE),
            virtual=scratch("virtual", 1, POINT),
        )
        index = scene.road._index
        find_routes(self.bodies, self.ego, self.params_array, index, self.routes, buffers)

    def run(self, threads: int = 1, *, keep: bool = False) -> Risk:
        """Go through the remaining stages. `first_steps` needs it to `keep` the contacts."""
        self.list_hypotheses()
        needed = keep or self.settings.drivers or self.leaves.stop - self.leaves.start < threads
        self.work(ROLL_OUT | FIND_CONTACTS | SUM_RISK | (0 if needed else FORGET), threads)
        return self.conclude()

    def list_hypotheses(self) -> None:
        """Lay out the hypotheses and score them."""
        packs, paths = count_hypotheses(self.bodies, self.params_array, self.routes)
        self.packs, room = scratch("packs", packs, PACK), scratch("paths", paths, PATH)
        self.rows = list_hypotheses(
            self.bodies, self.ego, self.params_array, self.routes, self.packs, room
        )
        if self.lane_changes:
            lanes = lane_probabilities(self.scene, self.lane_changes)
            weight_by_lane(self.bodies, self.params_array, self.routes, self.packs, lanes)
        self.leaves = self._span(self.ego)  # the ego's packs in the last section
        self.pairs = self.leaves.stop, packs - self.leaves.stop
        if self.rows * POSES.itemsize + math.prod(self.pairs) * CONTACTS.itemsize > _MOST_BYTES:
            raise InputError(
                f"at {self.scene.time:g} s, {self.bodies['near'].sum() - 1} objects are within the "
                f"ego's reach, which takes over {_MOST_BYTES >> 30} GB; use fewer hypotheses"
            )

    def work(self, stages: int, threads: int = 1) -> None:
        """Run some of `ROLL_OUT`, `FIND_CONTACTS` and `SUM_RISK`. Earlier ones must have run."""
        columns = self.pairs[1]
        leaves = self.leaves.stop - self.leaves.start
        objects = min(len(self.bodies), columns)
        steps = self.settings.steps + 1
        threads = threads if self.rows > _WORTH_SHARING else 1
        self.poses = scratch("poses", self.rows, POSES)
        self.met = scratch("met", self.pairs, _INTEGER)
        self.contacts = scratch("contacts", self.pairs, CONTACTS)
        self.tallies = scratch("tallies", (leaves, objects), TALLY)
        spans = self.params_array["first_span"].item(0, len(self.settings.sections))
        search = ContactSearch(
            shapes=shapes_of(self.scene),
            boxes=scratch("boxes", (spans, columns), BOXES),
            met=self.met,
            contacts=self.contacts,
            progress=scratch("progress", (threads, columns + _APART), PROGRESS),
            suspects=scratch("suspects", (threads, (columns + 1) * WIDTH), SUSPECT),
        )
        sums = RiskSums(
            tallies=self.tallies,
            hits=scratch("hits", (threads, objects, steps), HITS),
            busy=scratch("busy", (threads, steps + _APART), _INTEGER),
        )
        board = np.zeros(COUNTERS + len(self.packs), np.int64)
        job = Job(stages, leaves, self.settings.drivers is not None)
        run_together(work, threads, board, job, self._trajectories, search, sums)

    def conclude(self) -> Risk:
        """Add up the risks of the ego's hypotheses."""
        drivers = self.settings.drivers is not None
        return Risk(*conclude(self.bodies, self.params_array, self.packs, self.tallies, drivers))

    @property
    def tested(self) -> int:
        """The pose pairs that took an exact test."""
        return int(self.packs["tested"][: self.pairs[0]].sum())

    def best(self, criticality: float, ranked: Flags) -> int:
        """The ego hypothesis to take among those that are not `ranked` yet, or -1."""
        return choose(self.packs[self.leaves], self.params_array, ranked, criticality)

    def describe(self, body: int, hypothesis: int) -> str:
        """One of a body's hypotheses in words."""
        return describe(self._trajectories, body, hypothesis)

    def column(self, name: str, body: int) -> Singles:
        """A copy of one field of the packs, with a value for each hypothesis of a body."""
        values: Singles = self.packs[self._span(body)][name].flatten()
        return values[: self.bodies[body]["hypotheses"]]

    def world_poses(
        self, body: int, hypotheses: Integers | None = None, steps: Integers | None = None
    ) -> Floats:
        """(hypotheses, steps, 3): x, y and heading. By default all, from step 0: the present."""
        if hypotheses is None:
            hypotheses = np.arange(self.bodies["hypotheses"].item(body))
        steps = np.arange(self.settings.steps + 1) if steps is None else steps
        found = np.empty((len(hypotheses), len(steps), 3))
        heading = self.scene.heading.item(body)
        collect_poses(self._trajectories, body, heading, hypotheses, steps, found)
        return found

    def lineage(self, body: int) -> Iterator[tuple[slice, Integers, Integers]]:
        """From last to first: sections, and each hypothesis' pack and slot in them."""
        places = self._span(body).start * WIDTH + np.arange(self.bodies[body]["hypotheses"])
        while True:
            packs, slots = np.divmod(places, WIDTH)
            first = self.packs[packs[0]]
            yield slice(first["first_section"], first["end_section"]), packs, slots
            if first["parent_pack"] < 0:
                return
            parents = self.packs["parent"][packs, slots].astype(int)
            places = self.packs["parent_pack"][packs] * WIDTH + parents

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

    @property
    def _trajectories(self) -> Trajectories:
        return Trajectories(self.bodies, self.params_array, self.routes, self.packs, self.poses)

    def _span(self, body: int) -> slice:
        first, count = self.bodies["first_pack"].item(body), self.bodies["hypotheses"].item(body)
        return slice(first, first + -(-count // WIDTH))
