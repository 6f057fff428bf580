"""Writes ASAM OpenSCENARIO XML 1.2, in which every road user but the ego follows its track."""

import math
from xml.etree.ElementTree import Element

from closecall.formats.contents import Notes
from closecall.formats.export.document import DATE, add, element, serialised, text_of
from closecall.formats.export.stretch import NEAR_TIME, ExportedTrack, State, Stretch, unused
from closecall.world.tracks import REFERENCES

# The format demands these, and no recording has them.
_HEIGHTS = {"truck": 3.5, "bus": 3.2, "bicycle": 1.8, "pedestrian": 1.8}  # m
_CAR_HEIGHT = 1.5  # m
_WHEEL = 0.65  # m across
_STEERING = 0.6  # rad at most
_PERFORMANCE = {"maxSpeed": 100.0, "maxAcceleration": 10.0, "maxDeceleration": 10.0}  # m/s, m/s²
_PEDESTRIAN_MASS, _OBSTACLE_MASS = 75.0, 1500.0  # kg

_CATEGORIES = {name: name for name in ("car", "truck", "bus", "bicycle")} | {
    "motorcycle": "motorbike"
}
_AXLE = -REFERENCES["rear-axle"]  # lengths from the centre to each axle
_DIGITS = 4  # of a metre


def openscenario(stretch: Stretch, road_file: str, notes: Notes) -> bytes:
    """The scenario on the OpenDRIVE road in `road_file`, which lies beside it."""
    root = element("OpenSCENARIO")
    header = {"author": "closecall", "description": f"Recorded in {stretch.title}"}
    add(root, "FileHeader", revMajor=1, revMinor=2, date=f"{DATE}T00:00:00", **header)
    add(root, "CatalogLocations")
    add(root, "RoadNetwork/LogicFile", filepath=road_file)
    entities, storyboard = add(root, "Entities"), add(root, "Storyboard")
    init, act = add(storyboard, "Init/Actions"), element("Act", name="recorded traffic")
    names = _names(stretch, notes)
    for number, track in enumerate(stretch.tracks):
        entity = _Entity(track, names[track.id], stretch.is_fixture(track))
        entity.declare(entities, notes)
        if track is stretch.ego:
            entity.send_to_its_destination(entity.place(init))
            continue
        if track.times[0] <= NEAR_TIME:
            entity.place(init)
        if not entity.is_fixture:
            entity.replay(act, f"track {number}", stretch.duration)
    if len(act):
        _trigger(act, "StartTrigger", "the act begins", 0.0)
        add(storyboard, "Story", name="recording").append(act)
    _trigger(storyboard, "StopTrigger", "the recording ends", stretch.duration, "greaterThan")
    return serialised(root)


def _names(stretch: Stretch, notes: Notes) -> dict[str, str]:
    """By id. In a name, "$" would refer to a parameter, and "::" to a part of another element."""
    safe = {
        track.id: text_of(track.id).replace("$", "_").replace("::", "__")
        for track in stretch.tracks
    }
    taken = {name for name in safe if safe[name] == name}
    for name in [name for name in safe if name not in taken]:
        safe[name] = unused(safe[name], taken)
        notes.add("ids that OpenSCENARIO would misread are changed", f"{name} to {safe[name]}")
    return safe


def _trigger(
    parent: Element, tag: str, name: str, time: float, rule: str = "greaterOrEqual"
) -> None:
    path = f"{tag}/ConditionGroup/Condition"
    condition = add(parent, path, name=name, delay=0, conditionEdge="none")
    add(condition, "ByValueCondition/SimulationTimeCondition", value=time, rule=rule)


class _Entity:
    """Writes the parts of the scenario that concern one track."""

    def __init__(self, track: ExportedTrack, name: str, is_fixture: bool) -> None:
        self._track, self._name, self._states = track, name, track.states
        self.is_fixture = is_fixture
        has_axles = not is_fixture and track.type != "pedestrian"
        self._centre = _AXLE * track.length if has_axles else 0.0  # m ahead of its position

    def declare(self, entities: Element, notes: Notes) -> None:
        track, holder = self._track, add(entities, "ScenarioObject", name=self._name)
        if self.is_fixture:
            body = add(holder, "MiscObject", miscObjectCategory="obstacle", mass=_OBSTACLE_MASS)
        elif track.type == "pedestrian":
            body = add(holder, "Pedestrian", pedestrianCategory="pedestrian", mass=_PEDESTRIAN_MASS)
        else:
            if track.type not in _CATEGORIES:
                notes.add("unknown types, and static objects that move or go, are cars", track.id)
            body = add(holder, "Vehicle", vehicleCategory=_CATEGORIES.get(track.type, "car"))
        body.set("name", track.type)
        if track.outline:
            notes.add("outlines are replaced by their bounding boxes", track.id)
        height, box = _HEIGHTS.get(track.type, _CAR_HEIGHT), add(body, "BoundingBox")
        add(box, "Center", x=self._centre, y=0, z=height / 2)
        add(box, "Dimensions", width=track.width, length=track.length, height=height)
        if body.tag == "Vehicle":
            add(body, "Performance", **_PERFORMANCE)
            axles = add(body, "Axles")
            wheels = {"wheelDiameter": _WHEEL, "trackWidth": track.width, "positionZ": _WHEEL / 2}
            add(axles, "FrontAxle", maxSteering=_STEERING, positionX=2 * self._centre, **wheels)
            add(axles, "RearAxle", maxSteering=0, positionX=0, **wheels)
        add(body, "Properties")

    def place(self, init: Element) -> Element:
        """Its position and speed at time 0. Returns the element that holds its first actions."""
        actions = add(init, "Private", entityRef=self._name)
        self._position(add(actions, "PrivateAction/TeleportAction"), self._states[0])
        if not self.is_fixture:
            speed = add(actions, "PrivateAction/LongitudinalAction/SpeedAction")
            at_once = {"dynamicsShape": "step", "value": 0, "dynamicsDimension": "time"}
            add(speed, "SpeedActionDynamics", **at_once)
            add(speed, "SpeedActionTarget/AbsoluteTargetSpeed", value=self._states[0].speed)
        return actions

    def send_to_its_destination(self, actions: Element) -> None:
        if len(self._states) > 1:
            routing = add(actions, "PrivateAction/RoutingAction/AcquirePositionAction")
            self._position(routing, self._states[-1])

    def replay(self, act: Element, label: str, duration: float) -> None:
        """It appears, follows its track and goes. The parts' names start with the `label`."""
        first, last = self._states[0], self._states[-1]
        group = add(act, "ManeuverGroup", name=label, maximumExecutionCount=1)
        add(add(group, "Actors", selectTriggeringEntities="false"), "EntityRef").set(
            "entityRef", self._name
        )
        maneuver = add(group, "Maneuver", name=f"{label} as recorded")

        def action(verb: str, time: float, path: str, rule: str = "greaterOrEqual") -> Element:
            event = add(maneuver, "Event", name=f"{label} {verb}", priority="parallel")
            inner = add(add(event, "Action", name=f"{label} {verb} now"), path)
            _trigger(event, "StartTrigger", f"{label} {verb} on time", time, rule)
            return inner

        if first.time > NEAR_TIME:
            entity = action("appears", first.time, "GlobalAction/EntityAction")
            entity.set("entityRef", self._name)
            self._position(add(entity, "AddEntityAction"), first)
        if len(self._states) > 1:
            path = "PrivateAction/RoutingAction/FollowTrajectoryAction"
            self._follow(action("moves", first.time, path), f"{label} trajectory")
        if last.time < duration - NEAR_TIME:
            entity = action("goes", last.time, "GlobalAction/EntityAction", "greaterThan")
            entity.set("entityRef", self._name)
            add(entity, "DeleteEntityAction")

    def _follow(self, action: Element, name: str) -> None:
        trajectory = add(action, "TrajectoryRef/Trajectory", name=name, closed="false")
        line = add(trajectory, "Shape/Polyline")
        for state in self._states:
            self._position(add(line, "Vertex", time=state.time), state)
        add(action, "TimeReference/Timing", domainAbsoluteRelative="absolute", scale=1, offset=0)
        add(action, "TrajectoryFollowingMode", followingMode="position")

    def _position(self, parent: Element, state: State) -> None:
        x = round(state.x - self._centre * math.cos(state.heading), _DIGITS)
        y = round(state.y - self._centre * math.sin(state.heading), _DIGITS)
        add(parent, "Position/WorldPosition", x=x, y=y, h=state.heading)
