"""Record what a release offers and writes, for the tests in this folder to hold later ones to.

usage: PYTHONPATH=tests python -m release.snapshot

Run it on the released commit. It writes `tests/release/snapshots/VERSION`, which is never edited.
"""

import contextlib
import json
import warnings
from pathlib import Path

import closecall
from release import program_interface, python_interface
from release.program_interface import output_of

SNAPSHOTS = Path(__file__).parent / "snapshots"
PARTS = {
    "names": python_interface.names,
    "commands": program_interface.commands,
    "thrift": program_interface.thrift,
    "choices": program_interface.choices,
    "columns": program_interface.columns,
    "json-keys": program_interface.json_keys,
}
JUNCTION = "scenario:turn-across-15-oncoming-45"  # where the prototypes are learned
TRACKS = "scenario:pedestrian-steps-out"
SCANNED = "scenario:cut-in", "scenario:wall"


def released(part):
    """One part of every snapshot, by version."""
    paths = sorted(SNAPSHOTS.glob(f"*/{part}.json"))
    return {path.parent.name: json.loads(path.read_text("utf-8")) for path in paths}


def _write_interface():
    for part, describe in PARTS.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe().items())
        Path(f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def _write_settings():
    """Every key, with a value that neither model has, so that ignoring a key shows."""
    values = _changed(closecall.Settings.driver().model_dump())
    values |= {"version": 1, "horizon": 3.0, "step": 0.025, "sections": [0.4, 1.0]}
    tables = {name: value for name, value in values.items() if isinstance(value, dict)}
    lines = [f"{key} = {json.dumps(value)}" for key, value in values.items() if key not in tables]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(f"{key} = {json.dumps(v)}" for key, v in table.items())]
    Path("settings.toml").write_text("\n".join(lines) + "\n", "utf-8")
    closecall.Settings.from_toml("settings.toml")


def _changed(value):
    if isinstance(value, dict):
        return {key: _changed(inner) for key, inner in value.items()}
    if isinstance(value, tuple):
        return [_changed(element) for element in value]
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value + 1
    if isinstance(value, float):
        return round(0.9 * value, 6) or 0.25
    return value


def _write_user_files():
    _write_settings()
    output_of(f"learn prototypes {JUNCTION} --out prototypes.json")
    output_of("learn driver scenario:overtaking --out intention.json")
    output_of(f"convert {TRACKS} tracks.csv")
    output_of(f"scan {' '.join(SCANNED)} --out scan --replays 0 --workers 1")


if __name__ == "__main__":
    warnings.simplefilter("ignore", closecall.InputWarning)
    folder = SNAPSHOTS / closecall.__version__
    folder.mkdir(parents=True)  # refuses to replace a snapshot
    with contextlib.chdir(folder):
        _write_interface()
        _write_user_files()
