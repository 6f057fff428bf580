"""The assessment table: one row for each frame of a recording."""

from collections.abc import Iterable

import polars as pl

from closecall.risk.criticality.assessment import Assessment, assess
from closecall.settings import Settings
from closecall.threads import Progress, check_fork, mapped
from closecall.tracking.estimation import estimated
from closecall.world.recording import Recording

_VERDICT = {
    "criticality": pl.Float64,
    "escape": pl.String,
    "escape_risk": pl.Float64,
    "unavoidable": pl.Boolean,
    "threat": pl.String,
    "time_to_impact": pl.Float64,
    "contact": pl.Boolean,
}


def assess_recording(
    recording: Recording,
    ego: str,
    settings: Settings | None = None,
    measures: Iterable[str] | str = (),
    *,
    tracks: str = "filtered",
    threads: int | None = None,
    backend: str = "cpu",
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Assess every frame in which `ego` exists, and add a column for each of `measures`.

    `tracks` chooses the states: "filtered" from earlier samples only, "raw" as the file has them,
    or "smoothed" as by `clean`. Noise-free tracks are never smoothed. Frames are shared among
    `threads`, by default one for each core; the result does not depend on their number.
    `progress(done, total)` is called now and then, from the calling thread.
    """
    recording = estimated(recording, tracks, ego)
    check_fork()
    classic = classic_table(recording, ego, measures, settings)
    rows = mapped(
        lambda time: row_of(
            assess(recording.scene(time, ego), settings, threads=1, backend=backend)
        ),
        classic["time"].to_list(),
        threads if backend == "cpu" else 1,
        progress,
    )
    return joined(classic, str(ego), rows)


def classic_table(
    recording: Recording, ego: str, measures: Iterable[str] | str, settings: Settings | None
) -> pl.DataFrame:
    """The ego's times, and a column for each of `measures`."""
    if not measures:
        return pl.DataFrame({"time": recording.times(ego)})
    from closecall.risk.measures import table  # most runs need none, and start sooner

    return table(recording, ego, measures, settings)


def row_of(result: Assessment) -> tuple[object, ...]:
    """What the table keeps of one frame."""
    return tuple(getattr(result, name) for name in _VERDICT)


def joined(classic: pl.DataFrame, ego: str, rows: list[tuple[object, ...]]) -> pl.DataFrame:
    """The assessment table, from a `classic_table` and the `row_of` each frame."""
    verdicts = pl.DataFrame(rows, schema=_VERDICT, orient="row")
    return classic.select("time", pl.lit(ego).alias("ego"), *verdicts, pl.exclude("time"))


def measures_in(table: pl.DataFrame) -> list[str]:
    """The classic measures that an assessment table holds."""
    return [name for name in table.columns if name not in ("time", "ego", *_VERDICT)]
