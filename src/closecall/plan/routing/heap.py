"""A binary min-heap in an array. Entry 0 holds its size, as its node."""

import numpy as np

from closecall.arrays import Records
from closecall.compiled.jit import inline

ENTRY = np.dtype([("key", "f8"), ("node", "i8")])


def heap_for(count: int) -> Records:
    """An empty heap with room for so many entries."""
    heap = np.empty(count + 2, ENTRY)
    heap[0] = 0.0, 0
    return heap


@inline
def push(heap: Records, key: float, node: int) -> None:
    """Add an entry."""
    place = heap[0].node = heap[0].node + 1
    while place > 1 and heap[place >> 1].key > key:
        heap[place].key, heap[place].node = heap[place >> 1].key, heap[place >> 1].node
        place >>= 1
    heap[place].key, heap[place].node = key, node


@inline
def pop(heap: Records) -> tuple[float, int]:
    """Remove the entry with the least key, and return it."""
    least, size = (heap[1].key, heap[1].node), heap[0].node - 1
    key, node, place, child = heap[size + 1].key, heap[size + 1].node, 1, 2
    heap[0].node = size
    while child <= size:
        child += heap[child + 1].key < heap[child].key  # past the end lies the moved entry itself
        if heap[child].key >= key:
            break
        heap[place].key, heap[place].node = heap[child].key, heap[child].node
        place, child = child, 2 * child
    heap[place].key, heap[place].node = key, node
    return least
