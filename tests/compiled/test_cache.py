"""The kernel cache is never stale, and never runs damaged code."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest

import closecall
from closecall.compiled import cache, jit

PACKAGE = Path(closecall.__file__).parent


def doubled(x):
    return 2 * x


def halved(x):
    return x / 2


def speed_of(state):
    return state.speed


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Calls a function as a fresh kernel; returns the result, and whether it had to compile."""
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)

    def fresh(function, argument):
        compiled = jit.kernel(function)
        return compiled(argument), bool(compiled.stats.cache_misses)

    return fresh


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content + b"\0",
        lambda content: bytes(len(content)),
        lambda content: flipped(content, 0),
        lambda content: flipped(content, len(content) // 3),
    ],
)
def test_a_damaged_file_is_compiled_again_and_replaced(call, tmp_path, damage):
    assert call(doubled, 4.0) == (8.0, True)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert call(doubled, 4.0) == (8.0, True)
    assert call(doubled, 4.0) == (8.0, False)


def test_one_kernels_file_does_not_pass_for_anothers(call, tmp_path):
    call(doubled, 4.0)
    call(halved, 4.0)
    shutil.copy(*sorted(tmp_path.iterdir()))
    assert call(halved, 4.0) == (2.0, True)


def test_a_file_that_cannot_be_replaced_costs_only_time(call, tmp_path):
    call(doubled, 4.0)
    (entry,) = tmp_path.iterdir()
    entry.unlink()
    entry.mkdir()
    assert call(doubled, 4.0) == (8.0, True)
    assert list(tmp_path.iterdir()) == [entry]


def test_the_order_of_an_arguments_fields_is_part_of_the_key(call):
    for fields in ("x speed", "speed x"):
        state = namedtuple("State", fields)(x=1.0, speed=2.0)
        assert call(speed_of, state) == (2.0, True)


def test_only_a_change_to_an_imported_module_compiles_again(tmp_path):
    package = tmp_path / "closecall"
    shutil.copytree(PACKAGE / "compiled", package / "compiled")
    modules = {
        "__init__": "",
        "unrelated": "",
        "deep": "VALUE = 1",
        "middle": "from closecall.deep import VALUE",
        "top": "from closecall.compiled.jit import kernel\nfrom closecall.middle import VALUE\n"
        "one, other = kernel(lambda: VALUE), \\\n kernel(lambda: -VALUE)",
    }

    def run(**changed):
        for name, text in (modules | changed).items():
            (package / f"{name}.py").write_text(text)
        done = subprocess.run(
            [sys.executable, "-B", "-c", "from closecall.top import *; print(one(), other())"],
            cwd=tmp_path,
            env=os.environ | {"CLOSECALL_CACHE": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout, done.stderr.count("Compiling")

    assert run() == ("1 -1\n", 1)
    assert run(unrelated="import closecall.compiled.jit") == ("1 -1\n", 0)
    assert run(deep="VALUE = 2") == ("2 -2\n", 1)


def test_processes_that_miss_the_same_kernel_compile_it_once(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from closecall.compiled.jit import kernel\n"
        "twice = kernel(lambda x: 2 * x)\n"
        "print(flush=True)\n"
        "input()\n"
        "print(twice(4), len(twice.stats.cache_misses))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    environment = os.environ | {"CLOSECALL_CACHE": str(tmp_path / "cache")}
    both = [subprocess.Popen([sys.executable, script], env=environment, **pipes) for _ in range(2)]
    for process in both:
        process.stdout.readline()
    for process in both:
        process.stdin.write(b"\n")
    assert sorted(process.communicate()[0] for process in both) == [b"8 0\n", b"8 1\n"]
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_a_kernel_that_fails_to_compile_ends_its_turn(call, tmp_path):
    with pytest.raises(numba.TypingError):
        call(speed_of, 4.0)
    assert not list(tmp_path.iterdir())


def test_every_import_that_a_parser_sees_is_found():
    for module in PACKAGE.rglob("*.py"):
        package = ".".join(module.parent.relative_to(PACKAGE.parent).parts)
        names = []
        for node in ast.walk(ast.parse(module.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                parent = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                names += [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
        stems = [PACKAGE.parent.joinpath(*name.split(".")) for name in names]
        files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
        ours = {file for file in files if file.is_relative_to(PACKAGE) and file.is_file()}
        assert ours <= cache.sources(module), module


def test_the_cache_moves_on_from_a_place_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CLOSECALL_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "next"))
    assert cache.cache_folder.__wrapped__().is_relative_to(tmp_path / "next")
