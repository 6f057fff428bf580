"""The types of road user, and their usual sizes."""

import functools
import re
import unicodedata

USUAL_SIZE = {  # length and width [m], for input that gives none
    "car": (4.5, 1.8),
    "truck": (12.0, 2.5),
    "bus": (12.0, 2.55),
    "motorcycle": (2.2, 0.8),
    "bicycle": (1.8, 0.6),
    "pedestrian": (0.6, 0.6),
    "static": (4.5, 1.8),  # never moves: a parked car, a barrier, a building
    "unknown": (4.5, 1.8),  # moves like the vehicle that its size suggests
}

NOT_VEHICLES = ("pedestrian", "static")
SIZE_RANGES = {  # the least and the most length, and width [m], that nearly all of a type have
    "car": ((2.4, 7.5), (1.3, 2.6)),
    "truck": ((4.0, 60.0), (1.6, 3.2)),  # trams too
    "bus": ((5.0, 25.0), (1.8, 3.2)),
    "motorcycle": ((1.2, 3.2), (0.4, 1.4)),
    "bicycle": ((0.8, 2.8), (0.3, 1.3)),
    "pedestrian": ((0.15, 1.3), (0.15, 1.3)),
    "unknown": ((3.0, 25.0), (1.4, 3.0)),  # mostly vehicles
}
# m/s that a type seldom exceeds in traffic
TOP_SPEED = dict.fromkeys(USUAL_SIZE, 60.0) | {"pedestrian": 7.0, "bicycle": 20.0}

# In lower case, without punctuation and accents. They come from simulators, from the labels of
# COCO, KITTI, nuScenes, Waymo and Argoverse, from DataFromSky, and from a few languages.
_OTHER_NAMES = {
    "car": "vehicle passenger passengercar auto automobile van suv taxi priorityvehicle "
    "delivery emergency regularvehicle sedan hatchback pickup pickuptruck minivan ambulance police "
    "emergencyvehicle lightvehicle mediumvehicle smallvehicle lighttruck lgv pkw personenwagen "
    "personenkraftwagen kfz fahrzeug lieferwagen transporter kleintransporter voiture coche",
    "truck": "lorry trailer semitrailer heavytruck truckbus train tram vehicletruck hgv "
    "heavyvehicle largevehicle boxtruck truckcab vehiculartrailer constructionvehicle construction "
    "firetruck tractor railedvehicle lkw lastwagen lastkraftwagen lastzug sattelzug anhanger "
    "anhaenger traktor strassenbahn camion",
    "bus": "coach schoolbus articulatedbus minibus omnibus autobus linienbus reisebus gelenkbus",
    "motorcycle": "motorbike motorcyclist moped scooter motor ptw motorrad kraftrad krad mofa "
    "roller motorroller moto",
    "bicycle": "bike cyclist tricycle bicyclist cycle rider ebike escooter pedelec wheeledrider "
    "personalmobility fahrrad rad radfahrer radfahrerin radfahrende radler velo",
    "pedestrian": "person ped walker pedestrianbicycle pedestrians people human adult child "
    "personsitting stroller wheelchair fussganger fussgaenger fussgangerin fussgaengerin fg "
    "pieton peaton",
    "static": "parked parkedvehicle parkedcar obstacle barrier wall cone constructionzone "
    "roadboundary building pillar medianstrip trafficcone constructioncone constructionbarrel "
    "bollard pole sign stopsign trafficsign trafficlight firehydrant parkingmeter bench debris "
    "staticobject bicyclerack hindernis",
    "unknown": "other misc undefined unset unbekannt sonstige",
}
_KIND_OF = {kind: kind for kind in USUAL_SIZE} | {
    name: kind for kind, names in _OTHER_NAMES.items() for name in names.split()
}
_CARLA_MODELS = {  # the makes and models after "vehicle." that are no cars
    "truck": "carlacola europeanhgv",
    "bus": "fusorosa fuso",
    "motorcycle": "harleydavidson kawasaki vespa yamaha",
    "bicycle": "bh diamondback gazelle",
}
_KIND_OF_PART = _KIND_OF | {
    name: kind for kind, names in _CARLA_MODELS.items() for name in names.split()
}
_PREFIX = re.compile("^(object|agent)?(type|class|label)")  # as in Waymo's TYPE_VEHICLE


@functools.lru_cache(maxsize=256)
def kind_of(name: str) -> str | None:
    """The type that `name` means, whatever its case and punctuation, or None.

    Of a dotted name, such as nuScenes' "vehicle.bus.rigid" or CARLA's "vehicle.audi.tt", the last
    part that is known tells.
    """
    whole = _letters(name)
    if kind := _KIND_OF.get(whole) or _KIND_OF.get(_PREFIX.sub("", whole)):
        return kind
    parts = [_letters(part) for part in name.split(".")]
    if len(parts) == 1:
        return None
    if parts[0] in ("static", "staticobject"):
        return "static"
    return next((_KIND_OF_PART[part] for part in parts[::-1] if part in _KIND_OF_PART), None)


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", name.casefold())))
