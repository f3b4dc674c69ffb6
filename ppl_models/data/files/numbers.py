"""Numbers as people write them, with either decimal mark."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

UNIT = "[$€£¥₹%]"
_SPACES = " \u00a0\u202f\u2009'\u2019"


def read_numbers(texts: pa.Array, decimal: str) -> np.ndarray:
    """Read each text as a float, or NaN. Thousands may be grouped, and a unit sign is dropped."""
    plain = pc.match_substring_regex(texts, r"^-?\d+$" if decimal == "," else r"^-?\d+(\.\d+)?$")
    numbers = _cast(texts, plain)
    rest = pc.and_not(pc.match_substring_regex(texts, r"\d|(?i:inf)"), plain)
    numbers[rest.to_numpy(zero_copy_only=False)] = _dressed(texts.filter(rest), decimal)
    return numbers


def _dressed(texts: pa.Array, decimal: str) -> np.ndarray:
    group = "," if decimal == "." else "."
    for pattern, replacement in (
        ("\u2212", "-"),
        (rf"^([-+(]?){UNIT}[{_SPACES}]*|[{_SPACES}]*{UNIT}$", r"\1"),
        (r"^\(([\d.,]+)\)$", r"-\1"),  # an accountant's negative
        (r"^(\d+[.,][\d.,]+)-$", r"-\1"),
        (r"^\+([\d.,i])", r"\1"),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    marks = f"[{group}{_SPACES}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({marks}\d{{3}})+|[1-9]\d?({marks}\d\d)+{marks}\d{{3}})"
    number = rf"^-?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"
    valid = pc.match_substring_regex(texts, number)
    bare = pc.replace_substring(pc.replace_substring_regex(texts, marks, ""), decimal, ".")
    return _cast(bare, valid)


def _cast(texts: pa.Array, valid: pa.Array) -> np.ndarray:
    numbers = pc.cast(pc.if_else(valid, texts, None), pa.float64())
    return numbers.to_numpy(zero_copy_only=False, writable=True)
