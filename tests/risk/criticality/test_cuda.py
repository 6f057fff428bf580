"""The CUDA back end, as far as it can be checked with no GPU."""

import os
import re
import subprocess
import sys
import types
from collections import Counter
from pathlib import Path

import numba
import numpy as np
import pytest

from closecall import assess
from evaluation.validation import cuda as check_cuda

cuda = pytest.importorskip("numba_cuda") and pytest.importorskip("numba.cuda")


TRANSFERS = Counter()


class HostArray(np.ndarray):
    """Stands in for a device array, and counts transfers."""

    def copy_to_device(self, source):
        TRANSFERS["there"] += 1
        self[:] = source

    def copy_to_host(self):
        TRANSFERS["back"] += 1
        return np.array(self)


@pytest.fixture
def launch(monkeypatch):
    """The back end, with its memory on the host, and full of rubbish as a device's would be."""
    from closecall.risk.criticality.cuda import launch

    monkeypatch.setattr(cuda, "is_available", lambda: True)
    monkeypatch.setattr(cuda, "device_array", lambda n, kind: np.full(n, 77, kind).view(HostArray))
    monkeypatch.setattr(launch, "_memory", types.SimpleNamespace())
    TRANSFERS.clear()
    return launch


def unwrapped(arguments):
    return [np.asarray(each) if isinstance(each, HostArray) else each for each in arguments]


def test_every_kernel_compiles_to_ptx_with_no_float64(launch, monkeypatch):
    from numba.cuda import dispatcher

    turing, launched = types.SimpleNamespace(compute_capability=(7, 5)), {}
    monkeypatch.setattr(dispatcher, "get_current_device", lambda: turing)
    monkeypatch.setattr(
        launch, "_launch", lambda kernel, _, *given: launched.update({kernel: given})
    )
    monkeypatch.setattr(launch, "_received", lambda *_: None)
    for scene in (check_cuda.mixed_scene(), check_cuda.blurred(check_cuda.mixed_scene())):
        launch.run(launch.Frame(scene, check_cuda.SMALL[1]))
    defined = {each for each in vars(launch.kernels).values() if hasattr(each, "forall")}
    assert set(launched) == defined
    for kernel, arguments in launched.items():
        signature = tuple(map(numba.typeof, unwrapped(arguments)))
        ptx, _ = cuda.compile_ptx(kernel.py_func, signature, device=False, abi="numba", cc=(7, 5))
        assert ".entry" in ptx
        assert re.search(r"\.f32\s", ptx)
        assert not re.findall(r".*\.f64.*", ptx), kernel


def test_the_simulator_gives_the_cpus_result():
    done = subprocess.run(
        [sys.executable, "-m", check_cuda.__name__, "--small"],
        env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert [0.02 < float(value) < 0.98 for value in done.stdout.split()] == [True] * 3


def test_compiled_as_one_thread_they_give_the_cpus_result_at_full_size(launch, monkeypatch):
    """Unlike the simulator, this runs the float32 instructions that the GPU would get."""
    one_thread, compiled = types.ModuleType("cuda"), {}
    one_thread.grid, one_thread.gridsize = numba.njit(lambda _: 0), numba.njit(lambda _: 1)

    def run_here(kernel, _, *arguments):
        if kernel not in compiled:
            source = kernel.py_func
            copy = types.FunctionType(source.__code__, source.__globals__ | {"cuda": one_thread})
            compiled[kernel] = numba.njit(copy, boundscheck=True)
        compiled[kernel](*unwrapped(arguments))

    monkeypatch.setattr(launch, "_launch", run_here)
    assess(check_cuda.mixed_scene(), backend="cuda")
    assert dict(TRANSFERS) == {"there": 1, "back": 1}
    check_cuda.check_in_full()


def test_with_no_gpu_the_flag_gives_a_clear_error(run, monkeypatch):
    monkeypatch.setattr(cuda, "is_available", lambda: False)
    code, _, message = run("assess", "scenario:wall", "--backend", "cuda", "--out", "a.csv")
    assert (code, message) == (
        2,
        "error: found no CUDA GPU with a working driver; use --backend cpu\n",
    )
    assert not Path("a.csv").exists()
