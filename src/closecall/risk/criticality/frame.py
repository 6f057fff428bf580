"""Runs the stages on one scene, and provides their memory."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats, Integers, Records, Singles, frozen
from closecall.compiled.pack import WIDTH
from closecall.compiled.scratch import scratch
from closecall.compiled.thread_pool import run_together
from closecall.errors import InputError
from closecall.risk.criticality.chances import CHANCE
from closecall.risk.criticality.collisions import overlaps_now
from closecall.risk.criticality.cpu.contact_search import (
    BOXES,
    CONTACTS,
    PROGRESS,
    SUSPECT,
    ContactSearch,
)
from closecall.risk.criticality.cpu.gangs import GANG
from closecall.risk.criticality.cpu.given_poses import lay_poses, stray_of
from closecall.risk.criticality.cpu.impacts import IMPACT
from closecall.risk.criticality.cpu.margin_search import BOUNDS, MarginSearch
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
from closecall.risk.criticality.inputs.bodies import (
    FURTHEST_ERROR,
    bodies_of,
    fit_bevels,
    mark_near,
    shapes_of,
)
from closecall.risk.criticality.inputs.kernel_parameters import (
    EGO,
    FIXED,
    ending_at,
    kernel_parameters_for,
    parameters_for_sweeps,
)
from closecall.risk.criticality.inputs.profiles import Profile
from closecall.risk.criticality.inputs.sampled_path import SAMPLES, TRACE
from closecall.risk.criticality.lanes import ROUTE, RouteBuffers, find_routes
from closecall.risk.criticality.margins import MARGIN
from closecall.risk.criticality.predictions import Given
from closecall.risk.criticality.probabilities.lane_change_weights import (
    LaneChanges,
    lane_probabilities,
    weight_by_lane,
)
from closecall.risk.criticality.risk import HITS, TALLY, RiskSums, conclude
from closecall.risk.criticality.trajectories import POSES, Trajectories
from closecall.risk.criticality.uncertainty import SWEEP, VARIANCE
from closecall.settings import Settings
from closecall.world.lane_index import POINT
from closecall.world.lane_search import CHAIN, MOST_CHAINS
from closecall.world.scene import Scene

_MOST_BYTES = 2**31  # of poses and contacts for one frame
_WORTH_SHARING = 1000  # rows of poses; fewer are done before another thread has woken
_APART = 8  # elements that keep two threads' rows off one cache line
_INTEGER = np.dtype(np.int64)
_NO_POSES = np.empty(0, POSES)
_NO_IMPACTS = np.empty((0, 0), IMPACT)
_NO_MARGINS = MarginSearch(
    *(np.empty((0, 0), dtype) for dtype in (VARIANCE, SWEEP, BOUNDS)),
    *(np.empty((0, 0, 0), dtype) for dtype in (MARGIN, CHANCE)),
)
_LARGE_ERRORS = np.array([[0.1], [0.1], [0.01]])  # m, m/s, rad: these drown the error of long spans
_FURTHEST_STRAY = 1e4  # m; given poses beyond this are in another frame, or in other units


class Risk(NamedTuple):
    """What the contacts add up to."""

    criticality: float
    mean_step: float  # of the first contact, given one; NaN at no risk
    contact: bool  # some shape overlaps the ego's now


def _read_only(array: Floats) -> Floats:
    """A kernel would be compiled once more for an array that can be written."""
    return frozen(array.view())


_latest: list[tuple[Settings | None, Records]] = [(None, _NO_POSES)]


def _parameters(settings: Settings) -> Records:
    """As `kernel_parameters_for`, without hashing the same settings again in every frame."""
    known, params_array = _latest[0]
    if known is not settings:
        params_array = kernel_parameters_for(settings)
        _latest[0] = settings, params_array
    return params_array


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
        given: Mapping[int, Given] | None = None,
    ) -> None:
        """Find the routes. With `only`, work on that body however far away, and on few others.

        The `given` trajectories, by body, take the place of its hypotheses.
        """
        self.scene = scene
        self.settings = settings
        self.given = given or {}
        self.uncertain = bool(np.count_nonzero(scene._uncertainties)) or any(
            each.variances is not None and each.variances.any() for each in self.given.values()
        )
        coarse = self.uncertain and (scene._uncertainties >= _LARGE_ERRORS).any()
        self.params_array = parameters_for_sweeps(settings) if coarse else _parameters(settings)
        self.ego, self.lane_changes = scene.index(scene.ego), lane_changes
        self.bodies = bodies_of(scene, settings.horizon)
        self.shapes = shapes_of(scene)
        if scene.outlines:
            fit_bevels(self.bodies, self.shapes)
        self.wants_impacts = False  # only with given trajectories for the ego
        self.routes = scratch("routes", len(scene.ids) * settings.max_routes + 2, ROUTE)
        self.poses = _NO_POSES  # until `work`
        buffers = RouteBuffers(
            chains=scratch("chains", MOST_CHAINS + 1, CHAIN),
            line=scratch("line", SAMPLES, TRACE),
            virtual=scratch("virtual", 1, POINT),
        )
        index = scene.road._index
        find_routes(self.bodies, self.ego, self.params_array, index, self.routes, buffers)
        if self.given:
            self._take_given()
        if only is not None:
            if not settings.drivers:  # drivers' probabilities depend on everyone near
                self.bodies["near"] = 0
            self.bodies["near"][[self.ego, only]] = 1

    def _take_given(self) -> None:
        for body, (times, poses, _, variances, _) in self.given.items():
            stray = stray_of(self.bodies, body, _read_only(times), _read_only(poses))
            if not stray <= _FURTHEST_STRAY:
                raise InputError(
                    f"the poses for {self.scene.ids[body]!r} must be finite, in the scene's frame, "
                    f"and within {_FURTHEST_STRAY:,g} m of it"
                )
            if variances is not None:
                stray += FURTHEST_ERROR * math.sqrt(variances.max())
            record = self.bodies[body]
            record["given"], record["stray"], record["role"] = len(poses), stray, FIXED
        mark_near(self.bodies, self.ego, self.settings.horizon)
        if self.ego in self.given:
            self.params_array = ending_at(self.params_array, self.given[self.ego].times[-1])

    def drop_escapes(self) -> None:
        """Leave out the ego's profiles of no probability, if only the risk and shares are read."""
        prior = self.params_array["prior"][0, EGO, : self.params_array["profiles"][0, EGO]]
        if self.settings.weights.path or prior.all():  # a path's score adds to any profile's
            return
        self.params_array, kept = self.params_array.copy(), np.flatnonzero(prior)
        self.params_array["profiles"][0, EGO] = len(kept)
        for name in Profile._fields:
            row = self.params_array[name][0, EGO]
            row[: len(kept)] = row[kept]

    @property
    def order(self) -> Integers:
        """The bodies in the order of their packs, the ego first.

        With uncertainty, the risk depends on it a little. Then it is by distance, not the scene's.
        """
        count = len(self.bodies)
        if not self.uncertain:
            return np.arange(self.ego, self.ego + count) % count
        distance = np.hypot(self.bodies["x"], self.bodies["y"])
        distance[self.ego] = -1.0
        order: Integers = distance.argsort(kind="stable")
        return order

    def run(self, threads: int = 1, *, keep: bool = False) -> Risk:
        """Go through the remaining stages. `first_steps` needs it to `keep` the contacts."""
        self.list_hypotheses()
        needed = keep or self._all_react or self.leaves.stop - self.leaves.start < threads
        self.work(ROLL_OUT | FIND_CONTACTS | SUM_RISK | (0 if needed else FORGET), threads)
        return self.conclude()

    def list_hypotheses(self) -> None:
        """Lay out the hypotheses and score them."""
        packs, paths = count_hypotheses(self.bodies, self.params_array, self.routes)
        self.packs, room = scratch("packs", packs, PACK), scratch("paths", paths, PATH)
        self.rows = list_hypotheses(
            self.bodies, self.order, self.params_array, self.routes, self.packs, room
        )
        for body, given in self._given_near():
            own = self.packs[self._span(body)]["probability"]
            own.flat[: len(given.probabilities)] = given.probabilities
        if self.lane_changes:
            lanes = lane_probabilities(self.scene, self.lane_changes)
            weight_by_lane(self.bodies, self.params_array, self.routes, self.packs, lanes)
        self.leaves = self._span(self.ego)  # the ego's packs in the last section
        self.pairs = self.leaves.stop, packs - self.leaves.stop
        self._check_memory(math.prod(self.pairs) * CONTACTS.itemsize)

    def _check_memory(self, contacts: int) -> None:
        if self.rows * POSES.itemsize + contacts > _MOST_BYTES:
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
        if stages & ROLL_OUT:
            self.lay_given()
        self.met = scratch("met", self.pairs, _INTEGER)
        self.contacts = scratch("contacts", self.pairs, CONTACTS)
        self.tallies = scratch("tallies", (leaves, objects), TALLY)
        spans = self.spans
        search = ContactSearch(
            shapes=self.shapes,
            boxes=scratch("boxes", (spans, columns), BOXES),
            hulls=scratch("hulls", (spans, -(-columns // WIDTH)), BOXES),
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
        gangs = scratch("gangs", threads, GANG)
        board = np.zeros(COUNTERS + len(self.packs), np.int64)
        each_alone = self.settings.drivers is not None and not self._all_react
        job = Job(stages, leaves, self._all_react, each_alone, self.uncertain)
        arrays = _NO_MARGINS
        if self.uncertain or each_alone or self.wants_impacts:
            kept = self.leaves.start + (threads if stages & FORGET else leaves)
            arrays = self._margin_search(spans, kept)
        self.chances = arrays.chances
        self.impacts = _NO_IMPACTS
        if self.wants_impacts:
            self.impacts = np.zeros((leaves, len(self.bodies)), IMPACT)
        run_together(
            work, threads, board, job, self._trajectories, gangs, search, sums, arrays, self.impacts
        )

    def lay_given(self) -> None:
        """Make room for the poses, and fill in those of the given trajectories."""
        self.poses = scratch("poses", self.rows, POSES)
        for body, given in self._given_near():
            times, poses = _read_only(given.times), _read_only(given.poses)
            lay_poses(self._trajectories, body, times, poses, self.scene._states[:3, body].copy())

    def stated_variances(self, spans: int) -> Records:
        """(spans, columns) of `VARIANCE`: what forecasts say for the middle of each; or empty."""
        stated = _NO_MARGINS.stated
        for body, (times, _, _, variances, _) in self._given_near():
            if variances is None:
                continue
            stated = stated if len(stated) else np.zeros((spans, self.pairs[1]), VARIANCE)
            starts = self.params_array["span_start"][0, : spans + 1]
            middles = (starts[:-1] + starts[1:] - 1) * self.settings.step / 2
            for mode, series in enumerate(variances):
                column, slot = self._columns(body).start + mode // WIDTH, mode % WIDTH
                for name, values in zip(VARIANCE.names or (), series.T, strict=True):
                    stated[name][:, column, slot] = np.interp(middles, times, values)
        return stated

    def _margin_search(self, spans: int, kept: int) -> MarginSearch:
        """With room for the margins of `kept` ego packs."""
        columns = self.pairs[1]
        self._check_memory(kept * columns * WIDTH * MARGIN.itemsize)
        margins = scratch("margins", (kept, columns, WIDTH), MARGIN)
        return MarginSearch(
            stated=self.stated_variances(spans),
            sweeps=scratch("sweeps", (spans, columns), SWEEP),
            bounds=scratch("bounds", (spans, columns), BOUNDS),
            margins=margins,
            chances=margins.view(CHANCE),
        )

    def conclude(self) -> Risk:
        """Add up the risks of the ego's hypotheses."""
        found = conclude(self.bodies, self.params_array, self.packs, self.tallies, self._all_react)
        return self.with_stated_contact(Risk(*found))

    def with_stated_contact(self, risk: Risk) -> Risk:
        """`risk`, with a contact only if the shapes overlap as stated, and not by some error."""
        if not self.uncertain:
            return risk
        return risk._replace(contact=overlaps_now(self.bodies, self.ego, self.shapes))

    @property
    def spans(self) -> int:
        """The number of spans in which contacts are looked for."""
        count: int = self.params_array["first_span"].item(0, len(self.settings.sections))
        return count

    @property
    def tested(self) -> int:
        """The pose pairs that took an exact test."""
        return int(self.packs["tested"][: self.pairs[0]].sum())

    def best(self, criticality: float, ranked: Flags) -> int:
        """The ego hypothesis to take among those that are not `ranked` yet, or -1."""
        return choose(self.packs[self.leaves], self.params_array, ranked, criticality)

    def describe(self, body: int, hypothesis: int) -> str:
        """One of a body's hypotheses in words."""
        if body in self.given:
            names = self.given[body].names
            return names[hypothesis] if names else f"mode {hypothesis}"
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
        assert not self.uncertain, "with uncertainty there are only `pair_probabilities`"
        return self._by_pair(self.contacts["first"], body, np.inf)

    def pair_probabilities(self, body: int) -> Singles:
        """(ego hypotheses, the body's): the probability of a contact; 0 or 1 for exact states."""
        if self.uncertain:
            return self._by_pair(self.chances["probability"], body, 0.0)
        return np.isfinite(self.first_steps(body)).astype(np.float32)

    def _by_pair(self, values: Singles, body: int, unmet: float) -> Singles:
        own = self._columns(body)
        met = self.met[self.leaves, own, None] >> np.arange(WIDTH) & 1
        known = np.where(met[..., None], values[self.leaves, own], np.float32(unmet))
        pairs: Singles = known.transpose(0, 3, 1, 2).reshape(len(known) * WIDTH, -1)
        return pairs[: self.bodies[self.ego]["hypotheses"], : self.bodies[body]["hypotheses"]]

    @property
    def _trajectories(self) -> Trajectories:
        return Trajectories(self.bodies, self.params_array, self.routes, self.packs, self.poses)

    @property
    def _all_react(self) -> bool:
        """Whether drivers react to all the ego's hypotheses together; to candidates they do not."""
        return self.settings.drivers is not None and self.ego not in self.given

    def _given_near(self) -> list[tuple[int, Given]]:
        return [(body, given) for body, given in self.given.items() if self.bodies["near"][body]]

    def _columns(self, body: int) -> slice:
        span = self._span(body)
        return slice(span.start - self.pairs[0], span.stop - self.pairs[0])

    def _span(self, body: int) -> slice:
        first, count = self.bodies["first_pack"].item(body), self.bodies["hypotheses"].item(body)
        return slice(first, first + -(-count // WIDTH))
