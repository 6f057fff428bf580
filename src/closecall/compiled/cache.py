"""The cache that keeps compiled kernels between runs.

Numba's own misses a change to a function inlined from another file, needs a writable install, and
runs damaged machine code. Here, each kernel and signature has one file in the user's cache folder.
Its name is a hash of all that the machine code depends on, and it starts with a checksum. There is
no index, so processes can share the folder. Those that miss the same kernel take turns, so that a
scan's workers compile it once; nothing but time depends on that.
"""

import functools
import hashlib
import os
import pickle
import re
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

_SOURCE_ROOT = Path(__file__).parents[2]
_CHECKSUM_SIZE = hashlib.sha256().digest_size  # bytes
_LONGEST_WAIT, _POLLING = 120.0, 0.05  # s for another process to compile a kernel; between looks
_TOOLS = sys.version, np.__version__, numba.__version__, llvmlite.__version__

# Parsing the modules would slow every start.
_FROM_IMPORT = re.compile(r"from (closecall[\w.]*) import (\([^)]*|.*)")
_IMPORT = re.compile(r"import (closecall[\w.]*)")


class KernelCache(NullCache):  # type: ignore[misc]
    """Loads machine code without first importing all of the compiler, which takes a second."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._folder, self._name = folder, function.__name__
        self._turn: IO[bytes] | None = None
        code = function.__code__
        # The sources are read now: by the first call, they may differ from what was imported.
        self._identity = (
            function.__module__,
            code.co_firstlineno,
            sorted(_read(path)[0] for path in sources(Path(code.co_filename))),
            [dumps(cell.cell_contents) for cell in function.__closure__ or ()],
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if its file is missing or damaged."""
        path = self._path(signature, context.codegen())
        if (content := _content(path)) is None and self._turn is None:
            self._turn = _take_turn(path.with_suffix(".turn"))
            content = _content(path)
        return content and CompileResult._rebuild(context, *pickle.loads(content))

    def ending_turn(self, compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Numba's method that loads or compiles, followed by the end of any turn that it took."""

        def compile_in_turn(signature: Any) -> Any:
            with global_compiler_lock:
                try:
                    return compile_(signature)
                finally:
                    turn, self._turn = self._turn, None
                    if turn:
                        with turn, suppress(OSError):
                            Path(turn.name).unlink()

        return compile_in_turn

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep `compiled`, unless it holds addresses that are valid only in this process."""
        if compiled.library.has_dynamic_globals:
            return
        path, content = self._path(signature, compiled.codegen), dumps(compiled._reduce())
        draft = path.with_name(f".{secrets.token_hex(8)}.part")
        with suppress(OSError):  # a full disk costs time, not the result
            try:
                draft.write_bytes(_checksum(path, content) + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = codegen.magic_tuple(), numba.config.BOUNDSCHECK
        key = self._identity, _TOOLS, target, [_layout(kind) for kind in signature]
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return self._folder / f"{self._name}-{digest[:24]}.kernel"


def _content(path: Path) -> bytes | None:
    """Of a kernel's file, unless that is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
    return content if checksum == _checksum(path, content) else None


def _take_turn(path: Path) -> IO[bytes] | None:
    """Wait for a lock on `path`, which lasts until the file is closed or the process ends."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        file = path.open("ab")
    except OSError:
        return None
    deadline = time.monotonic() + _LONGEST_WAIT
    with suppress(OSError):  # a file system without locks
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(_POLLING)
    return file


def _checksum(path: Path, content: bytes) -> bytes:
    """Of the name too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _layout(kind: Any) -> object:
    """A Numba type in full: its name omits the module and the fields of a named tuple."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    record = getattr(kind, "instance_class", tuple)
    fields = getattr(record, "_fields", ())
    return record.__module__, record.__qualname__, fields, [_layout(part) for part in kind]


def sources(module: Path) -> set[Path]:
    """`module`, and the modules of closecall that it imports, directly or through others."""
    found, waiting = {module}, [module]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@functools.cache
def _read(module: Path) -> tuple[bytes, frozenset[Path]]:
    """A module's hash, and the modules of closecall that it imports anywhere."""
    source = module.read_bytes()
    text = re.sub("#.*", "", source.decode(errors="replace"))
    names = _IMPORT.findall(text)
    for parent, members in _FROM_IMPORT.findall(text):
        names.append(parent)
        if (file := _file_of(parent)) and file.stem == "__init__":
            names += [f"{parent}.{member}" for member in re.findall(r"\w+", members)]
    return hashlib.sha256(source).digest(), frozenset(filter(None, map(_file_of, names)))


@functools.cache
def _file_of(name: str) -> Path | None:
    stem = _SOURCE_ROOT / name.replace(".", "/")
    return next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)


@functools.cache
def cache_folder() -> Path | None:
    """The first folder in which compiled kernels can be kept, or None if there is none."""
    for folder in _cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder.absolute()
    return None


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("CLOSECALL_CACHE"):
        yield Path(chosen)
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if parent := os.environ.get(variable):
            yield Path(parent, "closecall")
    with suppress(RuntimeError):  # an account without a home
        yield Path.home() / ".cache" / "closecall"
    with suppress(OSError, AttributeError):  # Windows has no user ids
        private = Path(tempfile.gettempdir(), f"closecall-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # the cache holds code
            yield private
