"""Time zones as plain values, whichever library made them."""

import datetime
import re
import zoneinfo
from typing import Any

import pandas as pd


def parts(zone: Any) -> Any:
    """Return a zone's name in the time zone database, or its offset in seconds and its name."""
    text = str(zone)
    if found := _dateutil_name(text):
        return f"dateutil/{found}"
    if key := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return key
    if (offset := zone.utcoffset(None)) is None:
        return "UTC"  # the writer's local zone means nothing elsewhere, and the instants stay
    return [offset.total_seconds(), zone.tzname(None)]


def of(saved: Any) -> Any:
    """Invert `parts`."""
    if isinstance(saved, str):
        return saved
    offset = datetime.timedelta(seconds=saved[0])
    plain = datetime.timezone(offset)
    return plain if saved[1] in (None, plain.tzname(None)) else datetime.timezone(offset, saved[1])


def from_text(text: str) -> Any:
    """Read a zone as pandas prints it. An unknown one gets no offset, for its values to supply."""
    if found := _dateutil_name(text):
        return f"dateutil/{found}"
    if text in zoneinfo.available_timezones() or re.fullmatch(r"UTC([-+][\d:]+)?", text):
        return pd.DatetimeTZDtype(tz=text).tz
    return datetime.timezone(datetime.timedelta(0), text)


def _dateutil_name(text: str) -> str | None:
    found = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?([^/'][^']*)'\)", text)
    return found[1] if found else None
