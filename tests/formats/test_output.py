"""Writing tables where that fails, or where the target is no ordinary file."""

import os

import numpy as np
import polars as pl
import pytest

from closecall import InputError
from closecall.formats.output import TABLE_SUFFIXES, write_table

resource = pytest.importorskip("resource")


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_a_failed_write_names_its_cause_and_keeps_the_old_file(tmp_path, suffix):
    table = pl.DataFrame({"x": np.random.default_rng(0).random(50_000)})
    path = tmp_path / f"table{suffix}"
    path.write_text("old")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, usual[1]))
    try:
        with pytest.raises(InputError, match="cannot write the file: File too large"):
            write_table(table, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    path = tmp_path / "pipe.csv"
    os.mkfifo(path)
    reading = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    write_table(pl.DataFrame({"x": [1]}), path)
    assert os.read(reading, 100) == b"x\n1\n"
    os.close(reading)
