"""Working memory for kernels that outlives a call, since fresh pages cost more than the work."""

import math
import threading

import numpy as np

from closecall.arrays import Singles
from closecall.compiled.pack import WIDTH

_buffers = threading.local()


def scratch(name: str, *shape: int) -> Singles:
    """An uninitialised array of `shape` packs, valid until this thread asks for `name` again."""
    size = math.prod(shape) * WIDTH
    buffer: Singles | None = getattr(_buffers, name, None)
    if buffer is None or len(buffer) < size:
        spare = np.empty(size + size // 4 + WIDTH, np.float32)
        buffer = spare[-(spare.ctypes.data // spare.itemsize) % WIDTH :]  # one pack, one cache line
        setattr(_buffers, name, buffer)
    return buffer[:size].reshape(*shape, WIDTH)
