"""Working memory for kernels that outlives a call, since fresh pages cost more than the work."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64  # bytes, and the size of a pack

_buffers = threading.local()


def scratch(name: str, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array of `count` elements, valid until this thread asks for `name` again.

    It holds what its last user left, and zeros at first.
    """
    buffer: NDArray[Any] | None = getattr(_buffers, name, None)
    if buffer is None or len(buffer) < count:
        size = (count + count // 4) * dtype.itemsize
        spare = np.zeros(size + _CACHE_LINE, np.uint8)
        buffer = spare[-spare.ctypes.data % _CACHE_LINE :][:size].view(dtype)
        setattr(_buffers, name, buffer)
    return buffer[:count]
