"""A recording's traffic, around an ego that is no part of it."""

import numpy as np

from closecall.world.recording import Recording
from closecall.world.scene import Objects


class RecordedTraffic:
    """The tracks do as recorded, and static objects stay after the recording has ended.

    The simulated car takes the place of a track named "ego".
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._outlines = recording.outlines
        rows = recording._rows
        self.start = float(rows.time[0]) if len(rows.time) else 0.0  # s
        self.end = float(rows.time[-1]) if len(rows.time) else 0.0
        last = recording._live(self.end)
        self._lasting = last[rows.types[last] == "static"]

    def around(self, simulated: Objects, time: float) -> Objects:
        """The `simulated` objects, and then those that were recorded at `time` [s]."""
        rows = self._recording._rows
        live = self._recording._live(time)
        if time > self.end:
            live = np.union1d(live, self._lasting)
        present = rows.taken(live[rows.ids[live] != "ego"], time)
        names = {
            name: f"recorded {name}" if name in simulated.ids else name for name in present.ids
        }
        return Objects(
            (*simulated.ids, *names.values()),
            (*simulated.types, *present.types),
            np.hstack([simulated.states, present.states]),
            {new: self._outlines[old] for old, new in names.items() if old in self._outlines},
        )

    def notices(self, until: float) -> list[str]:
        """What was left out of a run that ended at `until` [s]."""
        rows, notices = self._recording._rows, []
        if "ego" in self._recording.ids:
            notices.append("the simulated car takes the place of the track named ego")
        if until > self.end and ((rows.types != "static") & (rows.ids != "ego")).any():
            notices.append(f"the recording ends at {self.end:g} s; only its static objects stay")
        return notices
