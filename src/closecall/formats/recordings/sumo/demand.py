"""SUMO's vehicle types, and which vehicle has which, from route and additional files."""

from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from closecall.errors import listing
from closecall.formats import xml
from closecall.formats.contents import inside
from closecall.formats.text import read_bytes

CONTAINER = "container"  # freight, which is no road user


class VehicleType(NamedTuple):
    """What closecall needs of a `vType`."""

    kind: str  # one of ours, or `CONTAINER`
    length: float  # m
    width: float  # m


_CAR = VehicleType("car", 5.0, 1.8)
_CLASSES = {  # the default of each vClass, with its former names; any other is a `_CAR`
    name: usual
    for names, usual in {
        "delivery emergency public_emergency": VehicleType("car", 6.5, 2.16),
        "truck transport": VehicleType("truck", 7.1, 2.4),
        "trailer": VehicleType("truck", 16.5, 2.55),
        "tram lightrail": VehicleType("truck", 22.0, 2.4),
        "rail_urban cityrail subway": VehicleType("truck", 109.5, 3.0),
        "rail rail_slow": VehicleType("truck", 135.0, 2.84),
        "rail_electric rail_fast": VehicleType("truck", 200.0, 2.95),
        "bus public_transport": VehicleType("bus", 12.0, 2.5),
        "coach": VehicleType("bus", 14.0, 2.6),
        "motorcycle": VehicleType("motorcycle", 2.2, 0.9),
        "moped": VehicleType("motorcycle", 2.1, 0.78),
        "bicycle": VehicleType("bicycle", 1.6, 0.65),
        "scooter": VehicleType("bicycle", 1.2, 0.5),
        "wheelchair": VehicleType("pedestrian", 1.2, 0.72),
        "pedestrian": VehicleType("pedestrian", 0.215, 0.478),
        "ship": VehicleType("unknown", 17.0, 4.0),
        "aircraft": VehicleType("unknown", 72.7, 79.8),
        "drone": VehicleType("unknown", 0.5, 0.5),
        "container": VehicleType(CONTAINER, 6.096, 2.438),
    }.items()
    for name in names.split()
}
_BUILT_IN = {
    "DEFAULT_VEHTYPE": _CAR,
    "DEFAULT_TAXITYPE": _CAR,
    "DEFAULT_BIKETYPE": _CLASSES["bicycle"],
    "DEFAULT_PEDTYPE": _CLASSES["pedestrian"],
    "DEFAULT_RAILTYPE": _CLASSES["rail"],
    "DEFAULT_CONTAINERTYPE": _CLASSES["container"],
}
_DEFAULTS = {
    "vehicle": "DEFAULT_VEHTYPE",
    "person": "DEFAULT_PEDTYPE",
    CONTAINER: "DEFAULT_CONTAINERTYPE",
}
_ROLES = {  # of the elements that put traffic on the road
    **dict.fromkeys(("vehicle", "trip", "flow"), "vehicle"),
    **dict.fromkeys(("person", "personFlow"), "person"),
    **dict.fromkeys(("container", "containerFlow"), CONTAINER),
}


class Demand:
    """The types and the traffic that `files` define."""

    def __init__(self, files: list[Path]) -> None:
        self._types = dict(_BUILT_IN)
        self._defined: set[str] = set()
        self._type_names: dict[tuple[str, str], str] = {}  # by role and id
        self._ambiguous: set[str] = set()
        self._undefined: set[str] = set()
        self._untyped: set[str] = set()
        seen: set[Path] = set()
        for path in files:
            self._read(path, seen)

    def _read(self, path: Path, seen: set[Path]) -> None:
        if path.resolve() in seen:
            return
        seen.add(path.resolve())
        with inside(path.name):
            names = ("id", "type", "vClass", "refId", "href")
            table = xml.elements(read_bytes(path), names, ("length", "width"))
            wanted = table.filter(pl.col(xml.TAG).is_in(["vType", "include", *_ROLES]))
            for element in wanted.iter_rows(named=True):
                if element[xml.TAG] == "vType":
                    self._define(element)
                elif role := _ROLES.get(element[xml.TAG]):
                    self._type_names[role, element["id"]] = element["type"] or _DEFAULTS[role]
                elif element["href"]:
                    self._read(path.parent / element["href"], seen)

    def _define(self, element: dict[str, Any]) -> None:
        name = element["id"]
        usual = self._types.get(element["refId"]) or _BUILT_IN.get(name, _CAR)
        if element["vClass"]:
            usual = _CLASSES.get(element["vClass"], _CAR)
        length, width = element["length"] or usual.length, element["width"] or usual.width
        defined = VehicleType(usual.kind, length, width)
        if name in self._defined and self._types[name] != defined:
            self._ambiguous.add(name)
        self._defined.add(name)
        self._types[name] = defined

    def role_of(self, name: str, type_name: str | None) -> str:
        """Whether a row that does not say so is of a "vehicle", a "person" or a `CONTAINER`."""
        known = self._types.get((type_name or "").partition("@")[0])
        if known and known.kind in ("pedestrian", CONTAINER):
            return CONTAINER if known.kind == CONTAINER else "person"
        return next((role for role in _DEFAULTS if self._type_name(role, name)), "vehicle")

    def type_of(self, role: str, name: str, type_name: str | None) -> VehicleType:
        """The type of one road user, whose `type_name` the output may lack."""
        type_name = type_name or self._type_name(role, name)
        usual = self._types[_DEFAULTS[role]]
        if type_name is None:
            self._untyped.add(name)
            return usual
        type_name = type_name.partition("@")[0]  # a copy that TraCI has changed for one vehicle
        if type_name not in self._types:
            self._undefined.add(type_name)
        found = self._types.get(type_name, usual)
        return found._replace(kind="pedestrian") if role == "person" else found

    def _type_name(self, role: str, name: str) -> str | None:
        """A flow numbers its members, as in "flow.7", and so does --scale its copies."""
        while name and (role, name) not in self._type_names:
            name = name.rpartition(".")[0]
        return self._type_names.get((role, name))

    def notices(self) -> list[str]:
        """What was assumed for the types that were asked for."""
        remarks = {
            "types that no route file defines get SUMO's default size": self._undefined,
            "neither the output nor a route file gives a type, so these get SUMO's default size; "
            "add type to --fcd-output.attributes": self._untyped,
            "the route files disagree on these types; the last in order of name was used": (
                self._ambiguous
            ),
        }
        return [f"{words}: {listing(sorted(names))}" for words, names in remarks.items() if names]
