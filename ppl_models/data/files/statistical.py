"""Reads SPSS, Stata and SAS files, with their value labels and their declared gaps."""

import io
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import without_gaps
from ppl_models.data.files import reading as limits
from ppl_models.data.files.reading import Reading
from ppl_models.data.vocabulary import is_no_answer, ranks
from ppl_models.errors import listing, plain

_PACKAGES = {
    "SPSS": (rb"\$FL[23]", "read_sav"),
    "SPSS portable": (rb"(?s:.{0,200})ASCII SPSS PORT FILE", "read_por"),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta"),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
}


def package_of(data: bytes) -> str | None:
    """Name the package that wrote a file, if it is one of these."""
    return next((name for name, (mark, _) in _PACKAGES.items() if re.match(mark, data[:512])), None)


def read(package: str, data: bytes, reading: Reading) -> pd.DataFrame:
    """Return the typed frame. A column whose every code has a label becomes a category."""
    import pyreadstat

    reading.reject(f"a file of {package}", "separator", "decimal", "header", "sheet")
    function, options = getattr(pyreadstat, _PACKAGES[package][1]), dict[str, Any]()
    if reading.encoding:
        options["encoding"] = reading.encoding
    try:
        about = function(io.BytesIO(data), metadataonly=True, **options)[1]
        reading.check_shape(about.number_rows or 0, about.number_columns)
        most = limits.MAX_FILE_CELLS // max(about.number_columns, 1) + 1  # some state no length
        frame, about = function(io.BytesIO(data), row_limit=most, **options)
        labels = about.variable_value_labels
        if package == "SAS" and (catalog := _catalog(Path(reading.path))):
            reading.settle("Value labels", catalog.name)
            formats = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
            labels = {
                n: formats[own] for n, own in about.variable_to_label.items() if own in formats
            }
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        OverflowError,
        UnicodeError,
    ) as error:
        reading.refuse(
            f"this file of {package} is cut short or damaged, or its text is in another encoding "
            f"({error}). Save it again, or name the encoding, as in encoding='cp1252'."
        )
    reading.check_shape(*frame.shape)
    if len(frame) < (about.number_rows or 0):
        reading.refuse(
            f"it is cut short: {len(frame):,} of its {about.number_rows:,} rows are there."
        )

    columns, guessed = {}, []
    for name, series in frame.items():
        if series.dtype.kind == "O" and pd.api.types.infer_dtype(series) == "integer":
            series = series.astype(float)
        series = without_gaps(series, (*(reading.missing or ()), *reading.codes.get(str(name), ())))
        measure, present = about.variable_measure.get(name), series.dropna()
        if len(present) and present.isin(list(labels.get(name, ()))).all():
            series = _labelled(
                series, labels[name], measure != "nominal" and series.dtype.kind in "if"
            )
            answers = [level for level in series.cat.categories if not is_no_answer(level)]
            graded = (
                ranks(answers) or sum(bool(re.search(r"\d", a)) for a in answers) > len(answers) / 2
            )
            guessed += [name] * (series.cat.ordered and measure != "ordinal" and not graded)
        elif codes := {
            c: own
            for c, own in labels.get(name, {}).items()
            if is_no_answer(own) and (present == c).any()
        }:
            reading.warn(
                f"column {name!r} has codes for {listing(codes.values())}, which count as values. "
                f"If they are gaps, pass missing={{{name!r}: [{listing(map(plain, codes))}]}}."
            )
        if series.dtype.kind == "f" and ((series % 1 == 0) & (series.abs() < 2**53)).all():
            series = series.astype(np.int64)
        columns[name] = series
    if guessed:
        reading.warn(
            f"the labels of {listing(guessed)} are ordered by their codes. If they have no order, "
            "declare the column categorical."
        )
    return pd.DataFrame(columns, frame.index)


def _labelled(series: pd.Series, labels: dict[Any, str], ordered: bool) -> pd.Series:
    """Name the codes. Two that share a label keep their numbers, so that they stay apart."""
    codes = sorted(series.dropna().unique())
    uses = Counter(labels[code] for code in codes)
    names = {
        c: labels[c] if labels[c] and uses[labels[c]] == 1 else f"{labels[c]} ({c})" for c in codes
    }
    return series.map(names).astype(
        pd.CategoricalDtype([*names.values()], ordered and len(codes) > 2)
    )


def _catalog(path: Path) -> Path | None:
    """SAS keeps its labels in a file beside the data."""
    beside = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    return next(filter(Path.is_file, beside), None)
