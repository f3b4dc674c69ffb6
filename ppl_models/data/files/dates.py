"""The display formats by which SPSS, Stata and SAS mark a number as a date or a time."""

import re

import numpy as np
import pandas as pd

_SAS_DAYS = (
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JULDAY|JULIAN|MINGUO|MONNAME"
    r"|MONTH|MONYY|NENGO|QTRR?|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|H?E?BDATE"
    r"|([BE]8601|IS8601)DA|NLDATE\w*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|PDJUL[GI]"
)
_SAS_SECONDS = r"DATETIME|M?D(ATE|Y)AMPM|DT[A-Z]+|([BE]8601|IS8601)(D[NTXZ]|LX)|NLDATM\w*|EURDFDT"
_SAS_TIMES = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]8601|IS8601)(T[MXZ]|LZ)|NLTIM\w*"

# package: (formats, the origin or None for a duration, the unit, and how many of it a step is)
_FORMATS: dict[str, tuple[tuple[str, str | None, str, float], ...]] = {
    "SPSS": (
        (r"[AEJS]?DATE|MOYR|QYR|WKYR", "1582-10-14", "D", 1 / 86400),
        (r"DATETIME|YMDHMS", "1582-10-14", "ms", 1000),
        (r"[DM]?TIME", None, "ms", 1000),
    ),
    "Stata": (
        (r"%-?t[cC].*", "1960-01-01", "ms", 1),
        (r"%-?(t?d|tb).*", "1960-01-01", "D", 1),
        (r"%-?tw.*", "1960-01-01", "D", 365.25 / 52),
        (r"%-?tm.*", "1960-01", "M", 1),
        (r"%-?tq.*", "1960-01", "M", 3),
        (r"%-?th.*", "1960-01", "M", 6),
        (r"%-?ty.*", "0000", "Y", 1),
    ),
    "SAS": (
        (_SAS_DAYS, "1960-01-01", "D", 1),
        (_SAS_SECONDS, "1960-01-01", "ms", 1000),
        (_SAS_TIMES, None, "ms", 1000),
    ),
}
_LIMIT = 1e15  # of any unit, which keeps the sums within 64 bits


def as_dates(numbers: pd.Series, package: str, display: str) -> pd.Series | None:
    """Return the dates or times that a format makes of numbers, or None if it is not one of those.

    A value outside the years 1 to 9999 becomes a gap.
    """
    name = display if package == "Stata" else re.sub(r"\d*\.?\d*$", "", display.upper())
    for pattern, origin, unit, step in _FORMATS[package]:
        if re.fullmatch(pattern, name):
            counts = np.floor(numbers.to_numpy(float) * step + 1e-6)
            sound = np.abs(counts) < _LIMIT
            spans = np.where(sound, counts, 0).astype(np.int64).astype(f"m8[{unit}]")
            values = (spans if origin is None else np.datetime64(origin) + spans).astype(object)
            sound &= [not isinstance(value, int) for value in values]  # as NumPy gives far years
            values[~sound] = None
            return pd.Series(values, numbers.index, object, numbers.name)
    return None
