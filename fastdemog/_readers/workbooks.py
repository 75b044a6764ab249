"""Excel workbooks as rows of cells."""

import datetime
import warnings
import zipfile
from typing import Any

from fastdemog._errors import InputError, refuse, shorten
from fastdemog._readers import limits
from fastdemog._readers.delimited import Row
from fastdemog._readers.files import FilePath, check_unpacked_size
from fastdemog._readers.numerals import StoredNumber


def cell_text(value: object) -> str:
    """A value from a workbook or a data frame as the text of a cell. Dates become ISO 8601."""
    if isinstance(value, str):
        return value
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0"))
    return "" if value is None else str(value)


def _sheets(path: FilePath, book: Any) -> dict[str, list[Row]]:
    sheets: dict[str, list[Row]] = {}
    count = 0
    # A hidden sheet is often an old copy, so the visible ones come first.
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        # The extent that a sheet declares can be wrong in either direction.
        sheet.reset_dimensions()
        rows = sheets[sheet.title] = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            count += len(values) + 1
            if count > limits.GRID_CELLS:
                raise refuse(
                    str(path), f"the workbook exceeds the limit of {limits.GRID_CELLS:,} cells", "Save the data as CSV."
                )
            rows.append((number, [cell_text(value) for value in values]))
    return sheets


def read_workbook(path: FilePath) -> dict[str, list[Row]]:
    """The rows of each sheet. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        # Given a name, openpyxl would judge the file by its extension.
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
            parts = zipfile.ZipFile(file).infolist()
            unpacked, packed = sum(part.file_size for part in parts), sum(part.compress_size for part in parts)
            check_unpacked_size(path, unpacked, packed, limits.WORKBOOK_BYTES)
            return _sheets(path, openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever the zip, XML or cell layer meets first.
        raise refuse(
            str(path),
            f"this is not a readable .xlsx workbook ({shorten(str(error), 100)})",
            "Unpack it if it is a zip archive; otherwise save it as .xlsx or CSV.",
        ) from error
