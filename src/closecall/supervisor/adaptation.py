"""Learning one driver from recordings, with the criticality engine as the judge of what is safe."""

from collections.abc import Iterable

from closecall.errors import InputError
from closecall.predict import IntentionModel, Recogniser
from closecall.risk.timeline import assess_recording
from closecall.world.recording import Recording


def adapted(
    model: IntentionModel, recordings: Iterable[Recording], ego: str | None
) -> IntentionModel:
    """`model` after the lane changes of `ego` in each recording, but for the critical ones."""
    for recording in recordings:
        if not recording.road.lanes:
            raise InputError(f"{recording.source}: lane changes need a map; give --map")
        name = recording._default_ego() if ego is None else ego
        recogniser = Recogniser(model, learn=True)
        for time, criticality in assess_recording(recording, name)["time", "criticality"].rows():
            recogniser.update(recording.scene(time, name), criticality)
        model = recogniser.model
    return model
