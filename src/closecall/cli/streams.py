"""Standard output and standard error, which may be full, closed or no longer read."""

import errno
import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from closecall.errors import InputError

_RETRY = 0.01  # s between attempts to write to a full pipe that does not block


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Make a result that cannot be printed an `InputError`. A lost notice does not end the run."""
    if sys.stdout is sys.__stdout__:
        sys.stdout = _guarded(sys.stdout, _give_up)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _guarded(sys.stderr, lambda _: None)
    try:
        yield
    finally:
        sys.stdout.flush()


def _give_up(error: OSError) -> None:
    if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has all that it wants
        sys.exit(1)
    raise InputError(f"cannot write to standard output: {error.strerror or error}") from None


def _guarded(stream: TextIO | None, on_failure: Callable[[OSError], None]) -> TextIO:
    """`stream` anew. A character that it lacks, such as ², gets a stand-in."""
    if not isinstance(stream, io.TextIOWrapper):
        return io.TextIOWrapper(io.BufferedWriter(_Outlet(None, on_failure)), errors="replace")
    stream.flush()
    outlet = _Outlet(getattr(stream.buffer, "raw", stream.buffer), on_failure)
    return io.TextIOWrapper(
        io.BufferedWriter(outlet),
        stream.encoding,
        errors="replace",
        line_buffering=bool(stream.line_buffering or stream.write_through),
    )


class _Outlet(io.RawIOBase):
    """Passes bytes to `file`, which is None if closed. After one failure, it discards them."""

    def __init__(self, file: Any, on_failure: Callable[[OSError], None]) -> None:
        self._file, self._on_failure, self._failed = file, on_failure, False

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._file is not None and bool(self._file.isatty())

    def fileno(self) -> int:
        return super().fileno() if self._file is None else int(self._file.fileno())

    def write(self, content: Any) -> int:
        if not self._failed:
            try:
                return self._pass_on(content)
            except OSError as error:
                self._failed = True
                self._on_failure(error)
        return len(content)

    def _pass_on(self, content: Any) -> int:
        if self._file is None:
            raise OSError(errno.EBADF, "it is closed")
        while (written := self._file.write(content)) is None:
            time.sleep(_RETRY)
        return int(written)
