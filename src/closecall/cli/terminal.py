"""What the commands print. Results go to standard output, and all else to standard error."""

import io
import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closecall.errors import listing

if TYPE_CHECKING:
    import polars as pl

    from closecall.world.recording import Recording

STANDARD_OUTPUT = Path("-")

_QUIET = 1.0  # s before a run counts as long
_LOG_INTERVAL = 5.0  # s between progress lines where they cannot overwrite each other
_EXCERPT = 11  # rows around the peak
_EXCERPT_SPACING = 0.3  # s
_BAR = 20  # characters


def prepare() -> None:
    """Let a terminal that lacks a character, such as ², show a stand-in for it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def _plain(text: object) -> str:
    """`text` with control characters spelled out, so that an id cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def notice(text: str) -> None:
    """Print one line to standard error."""
    print(_plain(text), file=sys.stderr)


def notices(recording: "Recording", *more: str) -> None:
    """Say what was derived, assumed or left out."""
    for text in (*recording.notices, *more):
        notice(f"note: {text}")


@contextmanager
def progress(doing: str) -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total) that shows progress once the work turns out to be long."""
    live, due, shown = sys.stderr.isatty(), 0.0, False

    def advance(done: int, total: int) -> None:
        nonlocal due, shown
        now = time.monotonic()
        due = due or now + _QUIET
        if now >= due:
            due, shown = now + (0.1 if live else _LOG_INTERVAL), True
            line = f"{doing} {_bar(done / total)} {done / total:4.0%}  {done:,} of {total:,} frames"
            print(line, end="\r" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if live and shown:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def _bar(share: float) -> str:
    return ("#" * round(share * _BAR)).ljust(_BAR, ".")


def write(table: "pl.DataFrame", out: Path) -> None:
    """Write `table` to a file, or as CSV to standard output."""
    from closecall.formats.output import guarded, write_table

    if out == STANDARD_OUTPUT:
        sys.stdout.buffer.write(guarded(table).write_csv().encode())
    else:
        write_table(table, out)


def contents(recording: "Recording", *, as_json: bool) -> None:
    """Print what a recording holds."""
    lanes = [lane for lane in recording.road.lanes.values() if lane.drivable]
    facts: dict[str, Any] = {
        "format": recording.format,
        "tracks": len(recording.ids),
        "duration": recording.duration,
        "lanes": len(lanes),
        "lane_length": float(sum(lane.length for lane in lanes)),
        "types": dict(sorted(Counter(recording.tracks.unique("id", keep="first")["type"]).items())),
        "egos": recording.egos,
        "notices": recording.notices,
    }
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    types = ", ".join(f"{count} {kind}" for kind, count in facts["types"].items())
    columns(
        [
            ("format", facts["format"]),
            ("tracks", f"{facts['tracks']} ({types})" if types else "0"),
            ("duration", f"{facts['duration']:g} s"),
            ("lanes", f"{facts['lanes']} drivable, {facts['lane_length']:,.0f} m in all"),
            ("egos", listing(recording.egos, 40) or "none"),
        ]
    )


def summary(table: "pl.DataFrame", source: str) -> None:
    """Print the peak of an assessment table, and the frames around it."""
    times, top = table["time"], table["criticality"].arg_max() or 0
    peak = table.row(top, named=True)
    frames = (
        f"{table.height} frames from {_time(times[0])} to" if table.height > 1 else "1 frame at"
    )
    print(_plain(f"{source}, ego {peak['ego']}: {frames} {_time(times[-1])} s"))
    if peak["threat"] is None:
        print("Peak criticality 0: no hypothesis leads to a collision.")
    else:
        _peak(table, peak)
    if table.columns[-1] != "contact" or (peak["threat"] and table.height > 1):
        interval = (times[-1] - times[0]) / (table.height - 1) if table.height > 1 else 1.0
        stride = max(round(_EXCERPT_SPACING / interval), 1)
        rows = range(top - (_EXCERPT - 4) * stride, top + 4 * stride, stride)
        print()
        _excerpt(table[[row for row in rows if 0 <= row < table.height]])


def _peak(table: "pl.DataFrame", peak: dict[str, Any]) -> None:
    impact = f"{peak['time_to_impact']:.1f}"
    when = f"{peak['criticality']:.2g} at {_time(peak['time'])} s"
    print(_plain(f"Peak criticality {when}, with {peak['threat']}, {impact} s from impact."))
    way = "No way out; the least risky" if peak["unavoidable"] else "Way out"
    print(f"{way}: {peak['escape']} (risk {peak['escape_risk']:.2f}).")
    for flag, words in (
        ("unavoidable", "A collision is unavoidable"),
        ("contact", "There is contact"),
    ):
        if len(flagged := table["time"].filter(table[flag])):
            print(f"{words} in {len(flagged)} of the frames, first at {_time(flagged[0])} s.")


def _time(seconds: float) -> str:
    return str(round(seconds, 3))


def _excerpt(table: "pl.DataFrame") -> None:
    measures = table.columns[table.columns.index("contact") + 1 :]
    rows = [
        (
            _time(row["time"]),
            f"{row['criticality']:.2f} {_bar(row['criticality'])}",
            *("" if row[name] is None else f"{row[name]:.2f}" for name in measures),
            row["threat"] or "",
            "contact" if row["contact"] else "none" if row["unavoidable"] else row["escape"],
        )
        for row in table.iter_rows(named=True)
    ]
    columns([("time", "criticality", *measures, "threat", "escape"), *rows])


def columns(rows: Sequence[Sequence[object]]) -> None:
    """Print rows with their cells lined up."""
    cells = [[_plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
