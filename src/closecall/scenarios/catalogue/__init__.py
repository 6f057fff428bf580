"""Built-in scenarios. In each, the ego has the id "ego", and nobody reacts to anybody."""

from closecall.scenarios.builder import Scenario
from closecall.scenarios.catalogue import everyday, junctions, protocols, stories

GROUPS: dict[str, dict[str, Scenario]] = {
    "static objects": everyday.STATIC,
    "moving objects": everyday.MOVING,
    "modelled on Euro NCAP": protocols.NCAP,
    "modelled on UN R152": protocols.FALSE_REACTION,
    "model cars": junctions.MODEL_CARS,
}
CATALOGUE = {name: scenario for group in GROUPS.values() for name, scenario in group.items()}
SIMULATIONS = stories.STORIES | {name: (each, "inattentive") for name, each in CATALOGUE.items()}
