"""Writing measured tables into the docs."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def publish(page, name, rows):
    """Put a table, header first, between the two marks for `name` in a `page` of the docs."""
    header, *body = (f"| {' | '.join(map(str, row))} |\n" for row in rows)
    table, mark = "".join([header, "|---" * len(rows[0]) + "|\n", *body]), f"<!-- {name} -->\n"
    path = DOCS / page
    text, count = re.subn(
        f"{mark}.*?{mark}", lambda _: mark + table + mark, path.read_text("utf-8"), flags=re.S
    )
    if count != 1:
        raise SystemExit(f"{path} needs two marks {mark}")
    path.write_text(text, "utf-8")
    print(table)
