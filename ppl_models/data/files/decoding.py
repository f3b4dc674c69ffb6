"""Finds the encoding of a text file."""

import codecs
import re

from ppl_models.data.files.reading import Reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1259)), "cp932", "gb18030", "cp949", "big5"]
_SAMPLE = 2**20


def decode(data: bytes, reading: Reading) -> str:
    """Return the file's text. A code page can only be guessed, so it brings a warning."""
    encoding = reading.encoding or _marked(data) or _declared(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        reading.refuse(f"encoding={encoding!r} is unknown. Try 'utf-8', 'utf-16' or 'cp1252'.")
    except UnicodeDecodeError as error:
        sample = data[max(0, error.start - _SAMPLE) : error.start + _SAMPLE]
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or _mostly_utf8(sample):
            reading.refuse(
                f"line {line} is not valid {encoding or 'utf-8'}. The file is cut short, mixes "
                "encodings, or has another. Save it again as UTF-8, or name its encoding."
            )
        encoding = reading.code_page or _code_page(sample, reading)
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            reading.refuse(f"line {line} is not UTF-8. Name the encoding, as in encoding='cp1250'.")
        if "\0" not in text and not reading.code_page:
            word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[max(0, error.start - 20) :])
            reading.warn(
                f"it is not UTF-8, and was read as {encoding}. If {word and word.group()!r} looks "
                "wrong, name the encoding, as in encoding='cp1250'."
            )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        reading.refuse(
            f"line {line} holds a zero byte, so this is no format that can be read. If it is "
            "text, remove the byte or name the encoding, as in encoding='utf-16-le'."
        )
    reading.settle("Encoding", encoding or "utf-8", reading.encoding)
    return text.lstrip("\ufeff")


def encoding_of(text: bytes, reading: Reading) -> str:
    """Find the encoding of the texts in a binary file, with the warning that `decode` gives."""
    decode(text, reading)
    return reading.facts["Encoding"]


def _marked(data: bytes) -> str | None:
    """Read a byte-order mark, or the zero bytes that give away UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(len(data[:4096]) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared(data: bytes) -> str | None:
    found = re.match(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""", data[:200])
    return found[1].decode() if found else None


def _mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    return len(re.findall(r"[^\x00-\x7f\ufffd]", text)) >= text.count("\ufffd")


def _code_page(sample: bytes, reading: Reading) -> str:
    """Scattered accents are too few for statistics, and most often Western."""
    # Two inside a Latin word, as in "größe", are one accent.
    runs = re.findall(
        rb"[\x80-\xff]+", re.sub(rb"(?<=[A-Za-z])[\xc0-\xff](?=[\xc0-\xff][a-z])", b"", sample)
    )
    scattered = sum(map(len, runs)) < 1.5 * len(runs)
    if scattered and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    import charset_normalizer

    lines = [line for line in sample.splitlines() if not line.isascii()]
    best = charset_normalizer.from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES).best()
    if best is None:
        reading.refuse(
            "its format is unknown, or its encoding is unclear. If it is text, name "
            "the encoding, as in encoding='cp1252'."
        )
    return best.encoding
