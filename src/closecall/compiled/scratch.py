"""Working memory for kernels that outlives a call, since fresh pages cost more than the work."""

import math
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64  # bytes, and the size of a pack

_buffers = threading.local()
_returned: deque[dict[str, Any]] = deque(maxlen=8)  # sets of buffers that no thread holds


class _Lent(NamedTuple):
    buffer: NDArray[Any]
    shape: int | tuple[int, ...]  # that was last asked for
    array: NDArray[Any]  # the start of `buffer`, in that shape


@contextmanager
def borrowed() -> Iterator[None]:
    """Use memory that many threads take turns with, in place of this thread's own."""
    with suppress(IndexError):
        vars(_buffers).update(_returned.pop())
    try:
        yield
    finally:
        _returned.append(vars(_buffers).copy())
        vars(_buffers).clear()


def scratch(name: str, shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array of that `shape`, valid until this thread asks for `name` again.

    It holds what its last user left, and zeros at first.
    """
    last: _Lent | None = getattr(_buffers, name, None)
    if last and last.shape == shape:
        return last.array
    count = shape if isinstance(shape, int) else math.prod(shape)
    buffer = last.buffer if last else None
    if buffer is None or len(buffer) < count:
        size = (count + count // 4) * dtype.itemsize
        spare = np.zeros(size + _CACHE_LINE, np.uint8)
        buffer = spare[-spare.ctypes.data % _CACHE_LINE :][:size].view(dtype)
    array = buffer[:count].reshape(shape)
    setattr(_buffers, name, _Lent(buffer, shape, array))
    return array
