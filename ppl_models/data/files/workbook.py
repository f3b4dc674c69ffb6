"""Reads one sheet of an Excel workbook."""

import html
import io
import re
import zipfile
from itertools import accumulate
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ppl_models.data.files.grid import TYPED, Grid, build_grid
from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing, show

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>]*(?<!/)>""")
_UNCOMPUTED = re.compile(
    rb"""<(?:\w+:)?c\s([^>]*?)\br=["']([A-Z]{1,3}\d+)["']([^>]*)><(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[\w:]+>)"""
    rb"(<(?:\w+:)?v\s*(?:/>|></[\w:]+>))?</"
)
_OUT_OF_RANGE = ("PanicException", "ValueError")


def read_workbook(data: bytes, reading: Reading) -> Grid:
    """Read the chosen sheet, or else the largest visible one."""
    reading.reject("a workbook", "encoding", "separator")
    if data.startswith(b"PK"):
        _check_size(data, reading)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _choose(book, reading)
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)
        bands = _fill_merged(rows, sheet.merged_cell_ranges or [])
    except CalamineError as error:
        reading.refuse(f"the workbook is damaged or has a password ({error}). Save it again.")
    except BaseException as error:  # calamine's panics derive from nothing else
        if not isinstance(error, OverflowError) and type(error).__name__ not in _OUT_OF_RANGE:
            raise
        reading.refuse(f"a cell's date or time is out of range ({error}). Format it as a number.")
    if data.startswith(b"PK") and (cells := _uncomputed(data, name)):
        reading.warn(
            f"the formulas in {listing(cells)} have no stored value, so they are gaps. Open the "
            "workbook in a spreadsheet program, and save it."
        )
    reading.settle("Sheet", name, reading.sheet)
    if bands:
        reading.warn(
            f"skipped the headings across the table on lines {listing(sorted(bands))}. To keep "
            "their groups, put them in a column."
        )
    kept = ((at, row) for at, row in enumerate(rows, 1) if at not in bands)
    return build_grid(((at, list(map(cell_text, row))) for at, row in kept), reading)


def cell_text(value: Any) -> str:
    """Write a typed cell as text that reads back to the same value."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    whole = isinstance(value, int) or (value.is_integer() and abs(value) < 1e18)
    return str(int(value)) if whole else f"{TYPED}{value!r}"


def _fill_merged(rows: list[list[Any]], ranges: list[Any]) -> set[int]:
    """Copy each merged range's value into its cells. A title or a heading spreads only down.

    Return the lines of the headings that lie across the table, between its rows.
    """
    filled = [sum(cell != "" for cell in row) for row in rows] if ranges else []
    widest = list(accumulate(filled, max, initial=0))  # of the rows above
    last, bands = max((at for at, count in enumerate(filled) if count > 1), default=0), set()
    for (top, left), (bottom, right) in ranges:
        if top < len(rows) and left < len(rows[top]):
            across = 1 < widest[top] <= right - left + 1 and rows[top][left] != ""
            if across and filled[top] == 1 and top == bottom < last:
                bands.add(top + 1)
            inside = 1 < filled[top] <= widest[top] - (right - left)
            if inside or left == right or bottom > top:
                width = min(right + 1, len(rows[top])) - left if inside else 1
                for row in rows[top : bottom + 1]:
                    row[left : left + width] = [rows[top][left]] * width
    return bands


def _uncomputed(data: bytes, sheet: str) -> list[str]:
    """Name a sheet's formulas that were never calculated. One that gave empty text was."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        book, links = (
            archive.read(f"xl/{n}").decode() for n in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        key = next(own["id"] for own in _elements("sheet", book) if own["name"] == sheet)
        target = next(own["Target"] for own in _elements("Relationship", links) if own["Id"] == key)
        cells = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    found = _UNCOMPUTED.findall(cells) if re.search(rb"[<:]f[ >]", cells) else []
    return [cell.decode() for a, cell, b, empty in found if not (empty and b'"str"' in a + b)]


def _elements(tag: str, text: str) -> list[dict[str, str]]:
    """Return the attributes of each element with some tag, without their prefixes."""
    elements = re.findall(rf"""<(?:\w+:)?{tag}\s((?:[^>"']|"[^"]*"|'[^']*')*)>""", text)
    pairs = (re.findall(r"""(\w+)=(["'])(.*?)\2""", element) for element in elements)
    return [{name: html.unescape(value) for name, _, value in own} for own in pairs]


def _choose(book: CalamineWorkbook, reading: Reading) -> str:
    names, wanted = book.sheet_names, reading.sheet
    if wanted is not None:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        if str(wanted) not in (*names, *by_number):
            reading.refuse(
                f"it has no sheet {show(wanted)}. Its sheets, from 1, are {listing(names, 20)}."
            )
        return str(wanted) if wanted in names else by_number.get(str(wanted), str(wanted))
    sizes = {}
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(about.name)
            if sheet.height:
                sizes[about.name] = sheet.height * sheet.width
    if not sizes:
        reading.refuse("every visible sheet is empty.")
    name = max(sizes, key=lambda name: sizes[name])
    if others := [other for other in sizes if other != name]:
        reading.warn(
            f"read its largest sheet, {name!r}, and not {listing(others)}. "
            f"To choose, pass sheet={others[0]!r}."
        )
    return name


def _check_size(data: bytes, reading: Reading) -> None:
    """A sheet is held dense, so one far cell in a tiny file could fill the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            reading.refuse("it is a zip archive, but not xlsx. Unpack it, or save it as xlsx.")
        reading.check_bytes(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with archive.open(member) as file:  # reading to the end checks the declared size
                reading.check_shape(*_extent(file))


def _extent(file: IO[bytes]) -> tuple[int, int]:
    rows, letters, tail = 0, {b""}, b""
    while block := file.read(2**22):
        if found := _FILLED_CELL.findall(tail + block):
            rows = max(rows, max(int(row) for _, row in found))
            letters.update(column for column, _ in found)
        tail = block[-256:]
    last = max(letters, key=lambda column: (len(column), column))
    return rows, sum((letter - 64) * 26**at for at, letter in enumerate(reversed(last)))
