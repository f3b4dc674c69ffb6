"""What a column's name and its words say of it, in English."""

import re
from collections.abc import Iterable
from typing import Any

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
DATE = re.compile(
    r"\s*((\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9}\.? \d\d?, \d{4})([T ]\d\d?:\d\d.*)?"
    rf"|{_MONTH}[-/ ]?'?(\d\d|\d{{4}})|(\d\d?|\d{{4}})[-/ ]{_MONTH}|\d\d?{_MONTH}\d{{2,4}}"
    r"|(19|20)\d\d([-/](0[1-9]|1[0-2])|[- ]?Q[1-4]|-?W\d\d)"
    r"|((0?[1-9]|1[0-2])/|Q[1-4][- ]?)(19|20)\d\d"
    r"|\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?)\s*",
    re.IGNORECASE,
)
ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key)$|^id[\W_]|^unnamed: \d+$"
    r"|^(g?u|[prs]|case|resp|cust|row|obs|hh|subj)id$|^seqn$)|[a-z]I[dD]$"
)

_NUMBERED = re.compile(
    r"((respondent|resp|participant|subject|patient|customer|client|member|employee|student|person"
    r"|user|case|record|serial|account|order|invoice|ticket|interview|questionnaire|household)"
    r"( ?(id|no|nr|num|number))?|(.+ )?(no|nr|number|code|ref)|.+ ?#)"
)
_POSTAL = re.compile(r"(.+ )?(zip ?(code|5)?|post(al)? ?code|postal|plz|pin ?code|fips)")
_PHONE = re.compile(r"(.+ )?((tele)?phone|tel|mobile|fax|ssn|isbn|barcode)( (no|nr|number))?")
_TIMED = re.compile(
    r".*\b(date|month|period|yyyymm|timestamp|epoch|dob|ts|created|updated|time)\b.*"
)

_DEGREES = (
    "extremely {0}|completely {0}|strongly {0}|{0} strongly|totally {0}|not at all {1}",
    "very {0}",
    "{0}|moderately {0}|mostly {0}|not {1}",
    "somewhat {0}|slightly {0}|rather {0}|fairly {0}|tend to {0}|not very {1}",
)
_POLES = (
    ("disagree", "agree"),
    ("dissatisfied", "satisfied"),
    ("unsatisfied", "satisfied"),
    ("unlikely", "likely"),
    ("unhappy", "happy"),
    ("unimportant", "important"),
    ("difficult", "easy"),
)
_ONE_SIDED = (
    "never,very rarely|almost never|hardly ever,rarely|seldom,occasionally,sometimes,"
    "about half the time,often|frequently,very often|very frequently,usually|most of the time,"
    "almost always,always|all the time",
    "never,less often,yearly|annually|once a year,quarterly,monthly|once a month,"
    "fortnightly|a few times a month,weekly|once a week,several times a week|a few times a week,"
    "daily|every day|once a day,several times a day",
    "xxs,xs|x small|extra small|very small|tiny,s|small,m|medium,l|large|big,"
    "xl|x large|extra large|very large|huge,xxl|2xl|xx large,xxxl|3xl",
    "none,very low,low,medium|moderate|average|normal,high,very high",
    "terrible|very poor|very bad,poor|bad,below average,fair|average|neutral|ok|okay,"
    "above average,good,very good,excellent",
    "not at all,a little|slightly,somewhat,moderately,quite a bit,very|a lot|very much,extremely",
    "none of the time,a little of the time,some of the time,a good bit of the time,"
    "most of the time,all of the time",
    *(
        f"not at all {word}|not {word},not so {word}|not very {word}|not too {word},"
        f"slightly {word},somewhat {word},moderately {word}|fairly {word},{word},quite {word},"
        f"very {word},extremely {word}|completely {word}"
        for word in ("important", "satisfied", "likely", "useful", "helpful", "interested")
    ),
    "none,mild,moderate,severe",
)
_NO_ANSWER = re.compile(
    r"(i )?(do ?n[o']?t know|dk|not sure|unsure|no (answer|opinion|response)|not (applicable|asked"
    r"|answered)|n/?a|refused|(prefer|would rather) not to (say|answer)|does not apply|missing)"
)
_MEASURE = re.compile(r"\s*[-+]?\d[\d.,]*\s?(°?[a-zµ]+?)s?\.?\s*", re.IGNORECASE)
_UNITS = (
    "mg g kg t lb oz st gram kilo pound ounce",
    "mm cm m km in ft yd mi inche inch feet mile metre meter",
    "ml cl dl l gal litre liter gallon",
    "m sec min h hr d day wk week mo month y yr year second minute hour",
    "°c °f",
    "kb mb gb tb",
    "usd eur gbp chf",
)


def _two_sided(low: str, high: str) -> str:
    middle = f"neutral|neither|undecided|neither {high} nor {low}|neither {low} nor {high}"
    upper = [degree.rpartition("|not")[0] or degree for degree in reversed(_DEGREES)]
    return ",".join(
        [*(d.format(low, high) for d in _DEGREES), middle, *(d.format(high) for d in upper)]
    )


_SCALES = [
    {word: rank for rank, words in enumerate(scale.split(",")) for word in words.split("|")}
    for scale in (*_ONE_SIDED, *(_two_sided(*poles) for poles in _POLES))
]


def words(text: Any) -> str:
    """Write a name or a level as lower-case words: "zipCode" and "ZIP_code" are "zip code"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).replace("\u2019", "'")
    return " ".join(re.sub(r"[-_.,]", " ", parted).lower().split())


def ranks(levels: Iterable[Any]) -> list[int] | None:
    """Return the levels' places on a common rating scale, if one holds them all."""
    said = [re.sub(r"^\(?\d+ ?[=:)]? | \(\d+\)$", "", words(level)) for level in levels]
    return next(([s[w] for w in said] for s in _SCALES if all(w in s for w in said)), None)


def is_no_answer(level: Any) -> bool:
    """Whether a level is such as "Don't know"."""
    return _NO_ANSWER.fullmatch(words(level)) is not None


def mixed_units(levels: Iterable[Any]) -> list[str]:
    """Return the units of texts that are numbers in several units of one quantity, or none."""
    units = set()
    for level in levels:
        if found := _MEASURE.fullmatch(str(level)):
            units.add(found[1].lower())
        elif not re.fullmatch(r"[-+]?[\d.,]+", str(level)):
            return []
    alike = any(units <= set(quantity.split()) for quantity in _UNITS)
    return sorted(units) if alike and len(units) > 1 else []


def named_as(name: Any) -> str | None:
    """Say whether a name suggests a "postal" code, a "phone", a "time" or a "numbered" thing."""
    kinds = {"postal": _POSTAL, "phone": _PHONE, "time": _TIMED, "numbered": _NUMBERED}
    return next((kind for kind, pattern in kinds.items() if pattern.fullmatch(words(name))), None)
