"""Writes a frame in the forms in which people, spreadsheets and other programs save one."""

import csv
import gzip
import io
from functools import partial

import openpyxl
import pandas as pd


def cells(frame, *, gap="", decimal=".", thousands="", pad=""):
    def text(value):
        if pd.isna(value):
            return gap
        if isinstance(value, str):
            return value
        grouped = f"{int(value) if value == int(value) else value:,}"
        return grouped.translate(str.maketrans({",": thousands, ".": decimal}))

    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return [[f"{pad}{text(value)}{pad}" for value in row] for row in rows]


def write_text(frame, path, *, separator=",", encoding="utf-8", end="\n", edit=None, **style):
    rows, buffer = cells(frame, **style), io.StringIO()
    quoting = csv.QUOTE_ALL if end == "\r" else csv.QUOTE_MINIMAL
    csv.writer(buffer, delimiter=separator, lineterminator=end, quoting=quoting).writerows(
        edit(rows) if edit else rows
    )
    path.write_bytes(buffer.getvalue().encode(encoding))


def write_gzip(frame, path):
    write_text(frame, path)
    path.write_bytes(gzip.compress(path.read_bytes()))


def write_workbook(frame, path, *, dressed=False):
    book = openpyxl.Workbook()
    sheet = book.active
    if dressed:
        sheet.append(["Read me"])
        sheet = book.create_sheet("Data")
        sheet.append(["Field notes"])
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    for line, row in enumerate(rows, 3 if dressed else 1):
        for place, value in enumerate(row, 2 if dressed else 1):
            cell = sheet.cell(line, place, None if pd.isna(value) else value)
            if isinstance(value, str):
                cell.data_type = "s"
    with path.open("wb") as file:
        book.save(file)


def titled(rows):
    return [["Survey of 2009, second draft"], [], *rows, [], ["Source: the field station"]]


def with_empties(rows):
    rows = [[*row, "", ""] for row in rows]
    return [*rows[:2], [""] * len(rows[0]), *rows[2:], [""] * len(rows[0]), []]


FORMS = {
    "csv": write_text,
    "tsv": partial(write_text, separator="\t"),
    "gzip": write_gzip,
    "xlsx": write_workbook,
    "xlsx with a title and notes": partial(write_workbook, dressed=True),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "byte-order mark": partial(write_text, encoding="utf-8-sig", end="\r\n"),
    "utf-16": partial(write_text, encoding="utf-16", separator="\t", end="\r\n"),
    "utf-16 unmarked": partial(write_text, encoding="utf-16-be"),
    "code page": partial(write_text, encoding="cp1252"),
    "decimal commas": partial(write_text, separator=";", decimal=","),
    "thousands by commas": partial(write_text, thousands=","),
    "thousands by points": partial(write_text, separator=";", decimal=",", thousands="."),
    "thousands by spaces": partial(write_text, separator=";", decimal=",", thousands="\u202f"),
    "title": partial(write_text, edit=titled),
    "empty rows and columns": partial(write_text, edit=with_empties),
    "padded": partial(write_text, pad="  "),
    "question marks": partial(write_text, gap="?"),
    "N/A": partial(write_text, gap="N/A"),
    "old line ends, all quoted": partial(write_text, end="\r"),
}
