"""The results as the commands print them."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closecall.cli.terminal import bar, columns, notice, plain
from closecall.errors import listing

if TYPE_CHECKING:
    import polars as pl

    from closecall.batch.results import Scan
    from closecall.world.recording import Recording

_EXCERPT = 11  # rows around the peak
_EXCERPT_SPACING = 0.3  # s
_WORST = 5  # conflicts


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
    tracks = set(recording.ids) - {"ego"}
    egos = sorted(recording.egos, key=tracks.__contains__)  # the likely choices are never cut off
    columns(
        [
            ("format", facts["format"]),
            ("tracks", f"{facts['tracks']} ({types})" if types else "0"),
            ("duration", f"{facts['duration']:g} s"),
            ("lanes", f"{facts['lanes']} drivable, {facts['lane_length']:,.0f} m in all"),
            ("egos", listing(egos, 40) or "none"),
        ]
    )


def assessment(table: "pl.DataFrame", source: str) -> None:
    """Print the peak of an assessment table, and the frames around it."""
    times = table["time"]
    top = table["criticality"].arg_max() or 0
    peak = table.row(top, named=True)
    frames = (
        f"{table.height} frames from {_time(times[0])} to" if table.height > 1 else "1 frame at"
    )
    print(plain(f"{source}, ego {peak['ego']}: {frames} {_time(times[-1])} s"))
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
    print(plain(f"Peak criticality {when}, with {peak['threat']}, {impact} s from impact."))
    print("That is a probability under the model's hypotheses, not a crash frequency.")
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
            f"{row['criticality']:.2f} {bar(row['criticality'])}",
            *("" if row[name] is None else f"{row[name]:.2f}" for name in measures),
            row["threat"] or "",
            "contact" if row["contact"] else "none" if row["unavoidable"] else row["escape"],
        )
        for row in table.iter_rows(named=True)
    ]
    columns([("time", "criticality", *measures, "threat", "escape"), *rows])


def scan(found: "Scan", folder: Path, seconds: float) -> None:
    """Print what a scan did, and its worst conflicts."""
    for file, reason in found.failures.head(_WORST).rows():
        notice(f"failed: {file}: {reason}")
    if found.skipped:
        notice(f"note: skipped, as no recordings of vehicles: {listing(found.skipped, 3)}")
    resumed = f", of which {found.resumed:,} were done before" if found.resumed else ""
    notice(f"Took {seconds:.1f} s for {found.frames:,} frames{resumed}.")
    print(f"Conflicts: {found.conflicts.height:,}. Files scanned: {found.files:,}.", end=" ")
    print(f"Failed: {found.failures.height:,}. Artefacts: {found.artefacts.height:,}.")
    _rates(found._facts["exposure"], found._facts["rates"])
    rows = [
        (
            f"{row['severity']:.2f}",
            *(row["evidence"], row["kind"], _time(row["peak"])),
            *(row["ego"], row["other"], row["file"]),
        )
        for row in found.conflicts.head(_WORST).iter_rows(named=True)
    ]
    if rows:
        print()
        columns([("severity", "evidence", "kind", "time", "ego", "other", "file"), *rows])
    artefacts = found._facts["artefacts_file"]
    if artefacts != "artefacts.csv":
        notice(f"note: {folder / 'artefacts.csv'} is no scan's, and was left as it is")
    notice(f"Wrote {folder / 'index.html'}, conflicts.csv, {artefacts} and failures.csv.")
    if exports := found._facts["exports"]:
        notice(f"Wrote the worst {len(exports):,} as test cases to {folder / 'exports'}.")
        remarks = Counter(text.partition(": ")[0] for texts in exports.values() for text in texts)
        for remark, count in remarks.items():
            notice(f"note: in {count} of them, {remark} (see the index)")


def _rates(exposure: dict[str, Any], rates: list[dict[str, Any]]) -> None:
    hours, vehicle_hours = _figure(exposure["hours"]), _figure(exposure["vehicle_hours"])
    print(f"Exposure: {hours} hours, {vehicle_hours} vehicle-hours,", end=" ")
    print(f"{exposure['road_users']:,} road users.")
    rows = [
        (row["kind"], row["conflicts"], _rate(row["per_hour"]), _rate(row["per_vehicle_hour"]))
        for row in rates
        if row["conflicts"] or row["kind"] == "all"
    ]
    print()
    columns([("kind", "conflicts", "per hour (95% interval)", "per vehicle-hour"), *rows])


def _rate(rate: dict[str, float] | None) -> str:
    return "{} ({} to {})".format(*map(_figure, rate.values())) if rate else ""


def _figure(value: float) -> str:
    """Three digits, or all before the point."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
