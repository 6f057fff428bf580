"""How the commands print. Results go to standard output, and all else to standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl

    from closecall.plan import Plan
    from closecall.world.recording import Recording

STANDARD_OUTPUT = Path("-")

_QUIET = 1.0  # s before a run counts as long
_LOG_INTERVAL = 5.0  # s between progress lines where they cannot overwrite each other
_BAR = 20  # characters


def plain(text: object) -> str:
    """`text` with control characters spelled out, so that an id cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def notice(text: str) -> None:
    """Print one line to standard error."""
    print(plain(text), file=sys.stderr)


def notices(recording: "Recording", *more: str) -> None:
    """Say what was derived, assumed or left out; each thing once."""
    for text in dict.fromkeys((*recording.notices, *more)):
        notice(f"note: {text}")


@contextmanager
def progress(doing: str, unit: str = "") -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total) that shows progress once the work turns out to be long."""
    live, due, shown = sys.stderr.isatty(), 0.0, False

    def advance(done: int, total: int) -> None:
        nonlocal due, shown
        now = time.monotonic()
        due = due or now + _QUIET
        if now >= due:
            due = now + (0.1 if live else _LOG_INTERVAL)
            shown = True
            line = f"{doing} {bar(done / total)} {done / total:4.0%}"
            line += f"  {done:,} of {total:,} {unit}" if unit else ""
            print(line, end="\r" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if live and shown:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def bar(share: float) -> str:
    """A share from 0 to 1 as a bar."""
    return ("#" * round(share * _BAR)).ljust(_BAR, ".")


def write(table: "pl.DataFrame", out: Path) -> None:
    """Write `table` to a file, or as CSV to standard output."""
    from closecall.formats.output import guarded, write_table

    if out == STANDARD_OUTPUT:
        sys.stdout.buffer.write(guarded(table).write_csv().encode())
    else:
        write_table(table, out)


def listed(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with lists for arrays, as JSON needs them."""
    return {name: v.tolist() if hasattr(v, "tolist") else v for name, v in values.items()}


def planned(plan: "Plan") -> dict[str, Any]:
    """A plan for JSON. One that was not found has no length."""
    names = "found", "reason", "path", "times", "speeds", "effort"
    given = {name: getattr(plan, name) for name in names} | {
        "length": plan.length if plan.found else None
    }
    return listed({n: v for n, v in given.items() if v is not None or n in ("reason", "length")})


def columns(rows: Sequence[Sequence[object]]) -> None:
    """Print rows with their cells lined up."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
