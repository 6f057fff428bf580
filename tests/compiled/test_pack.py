"""The operations on packs that depend on the processor, against their plain forms."""

import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest

from closecall.compiled.pack import WIDTH, gather, list_bits, load, permute, store


@numba.njit
def gathered(row, index, found):
    store(found, gather(row, load(index)))


@numba.njit
def permuted(row, index, found):
    store(found, permute(load(row), load(index)))


@numba.njit
def listed(row, word, first):
    return list_bits(row, word, first)


def check_indexing():
    rng, found = np.random.default_rng(0), np.empty(WIDTH, np.float32)
    row = rng.random(200, np.float32)
    for spread in [1, WIDTH, WIDTH + 1, 100] * 50:
        index = (rng.integers(50) + rng.integers(spread, size=WIDTH)).astype(np.float32)
        gathered(row, index, found)
        assert (found == gather(row, index)).all()
        permuted(row, index, found)
        assert (found == permute(row[:WIDTH], index)).all()


def test_gathering_and_permuting():
    check_indexing()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are features of x86")
@pytest.mark.parametrize("features", ["", "+avx2"])
def test_the_same_on_a_processor_with_fewer_features(features):
    if features not in ("", *numba.core.codegen.get_host_cpu_features().split(",")):
        pytest.skip(f"this processor lacks {features}")
    lesser = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, __file__], env=os.environ | lesser, check=True)


def test_listing_the_bits_of_every_mask():
    row = np.zeros(WIDTH + 1, np.uint32)
    for word in range(2**WIDTH):
        count = listed(row, word, 32)
        assert row[:count].tolist() == [32 + slot for slot in range(WIDTH) if word >> slot & 1]
    assert row[WIDTH] == 0


if __name__ == "__main__":
    check_indexing()
