"""Files that a release wrote open whole."""

import json
import shutil
import tomllib

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import closecall
from closecall import InputError, Settings
from closecall.predict import IntentionModel, Predictor, Prototypes, Recogniser
from release.snapshot import JUNCTION, SCANNED, SNAPSHOTS, released


@pytest.fixture(params=list(released("names")))
def stored(request):
    return SNAPSHOTS / request.param


def assert_holds(loaded, values):
    """Each of `values` is the attribute of that name; a table is a nested object."""
    for name, value in values.items():
        if isinstance(value, dict):
            assert_holds(getattr(loaded, name), value)
        else:
            np.testing.assert_array_equal(getattr(loaded, name), value, err_msg=name)


@pytest.mark.parametrize("model", [Settings.published, Settings.driver])
def test_settings_keep_every_key(stored, model):
    values = tomllib.loads((stored / "settings.toml").read_text())
    del values["version"]
    assert_holds(Settings.from_toml(stored / "settings.toml", model()), values)


def test_an_intention_model_keeps_every_parameter(stored):
    values = json.loads((stored / "intention.json").read_text())
    del values["format"], values["version"]
    model = IntentionModel.load(stored / "intention.json")
    assert_holds(model, values)

    recogniser = Recogniser(model)
    recogniser.replay(closecall.load("scenario:cut-in"), 2.5, "other")
    assert recogniser.intention(0.5) == "change right"


def test_prototypes_keep_their_paths_and_their_map(stored):
    values = json.loads((stored / "prototypes.json").read_text())
    prototypes = Prototypes.load(stored / "prototypes.json")
    assert [path.tolist() for path in prototypes.paths] == values["paths"]
    assert prototypes.counts.tolist() == values["counts"]

    def behaviours(scenario):
        predictor = Predictor(prototypes=prototypes).replay(closecall.load(scenario), 2.0, "ego")
        return [each.name for each in predictor.forecast(5)["ego"].behaviours]

    # The map alone would also offer the turn. Any vehicle at a junction may speed up or stop.
    on_its_way = [name for name in behaviours(JUNCTION) if not name.startswith("leave the lane")]
    assert on_its_way == ["go straight", "speed up", "stop"]
    with pytest.raises(InputError, match="map"):
        behaviours("scenario:cut-in")


def test_a_track_table_keeps_every_value(stored):
    written = pl.read_csv(stored / "tracks.csv").sort("id", "time")
    read = closecall.load(stored / "tracks.csv").tracks.sort("id", "time")
    assert_frame_equal(read.select(written.columns), written, check_dtypes=False)


def test_a_scan_folder_is_scanned_into_again(stored, tmp_path):
    folder = shutil.copytree(stored / "scan", tmp_path / "scan")
    (folder / "notes.txt").write_text("the user's own")
    manifest = json.loads((folder / "scan.json").read_text())
    settings = Settings(**manifest["settings"])
    del manifest["settings"]["version"]
    assert_holds(settings, manifest["settings"])

    scan = closecall.scan(SCANNED, folder, settings, replays=0, workers=1)

    def pairs(path):
        rows = pl.read_csv(path / "conflicts.csv")["file", "ego", "other", "kind"].rows()
        return {(file, frozenset((ego, other)), kind) for file, ego, other, kind in rows}

    assert scan.files == len(manifest["files"])
    assert pairs(folder) == pairs(stored / "scan")
    assert json.loads((folder / "scan.json").read_text())["complete"]
    assert (folder / "notes.txt").read_text() == "the user's own"
