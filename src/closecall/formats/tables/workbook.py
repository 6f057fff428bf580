"""A workbook's sheets, each of which is a case."""

from collections.abc import Callable

from closecall.errors import listing
from closecall.formats.cases import as_cases
from closecall.formats.contents import Contents, inside
from closecall.formats.tables.geographic import reproject
from closecall.formats.tables.sheet import NoTracksError, Sheet


def read_sheets(
    sheets: dict[str, Sheet | None], read: Callable[[Sheet], Contents], case: str | None
) -> Contents:
    """What `read` makes of each sheet that holds tracks, or of the one named `case`."""
    tables = {name: sheet for name, sheet in sheets.items() if sheet}
    if case is not None and str(case) in tables and len(tables) > 1:
        return as_cases({str(case): read(tables[str(case)])})
    parts, refusals = {}, []
    for name, sheet in tables.items():
        if len(tables) == 1:
            parts[name] = read(sheet)
            break
        with inside(f"sheet {name!r}"):
            try:
                parts[name] = read(sheet)
            except NoTracksError as error:
                refusals.append(error)
                if len(refusals) == len(tables):
                    raise
    first = next(iter(parts.values()))
    for part in parts.values():
        if part.projected and first.georeference:
            reproject(part, first.georeference)
    contents = as_cases(parts) if len(parts) > 1 else first
    if left_out := [name for name in sheets if name not in parts]:
        contents.notices.append(
            f"sheets with no rows of time, id, x and y are left out: {listing(left_out)}"
        )
    return contents
