"""A server in a process of its own, on loopback, for tests and benchmarks."""

import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def served(*options):
    """Yields the process and its port."""
    command = [sys.executable, "-m", "closecall", "serve", "--port", "0", *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, int(process.stdout.readline().rpartition(":")[2])
        finally:
            process.terminate()
