"""The types of road user, and their usual sizes."""

import functools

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

_OTHER_NAMES = {
    "car": "vehicle passenger passengercar auto automobile van suv taxi priorityvehicle "
    "delivery emergency",
    "truck": "lorry trailer semitrailer heavytruck truckbus train tram vehicletruck",
    "bus": "coach",
    "motorcycle": "motorbike motorcyclist moped scooter",
    "bicycle": "bike cyclist tricycle",
    "pedestrian": "person ped walker pedestrianbicycle",
    "static": "parked parkedvehicle parkedcar obstacle barrier wall cone constructionzone "
    "roadboundary building pillar medianstrip",
}
_KIND_OF = {kind: kind for kind in USUAL_SIZE} | {
    name: kind for kind, names in _OTHER_NAMES.items() for name in names.split()
}


@functools.lru_cache(maxsize=256)
def kind_of(name: str) -> str | None:
    """The type that `name` means, whatever its case and punctuation, or None."""
    return _KIND_OF.get("".join(filter(str.isalpha, name)).lower())
