"""Graph files. Each format's module has a pattern that it begins with, and a reader of its text."""

import re

from ppl_models.data.files.graphs import gexf, gml, graphml, konect, lists, matrix_market, pajek
from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.reading import Reading
from ppl_models.errors import InputError

_FORMATS = {
    "GraphML": graphml,
    "GEXF": gexf,
    "GML": gml,
    "Pajek": pajek,
    "Matrix Market": matrix_market,
    "KONECT": konect,
}
_BEGINNING = 20_000  # characters


def format_of(text: str) -> str | None:
    """Name a text's format, if it is one of these."""
    beginning = text[:_BEGINNING].replace("\r", "\n")
    return next((n for n, own in _FORMATS.items() if re.match(own.BEGINS, beginning, re.I)), None)


def read(name: str, text: str, reading: Reading) -> Network:
    """Read a text of a known format."""
    from networkx import NetworkXException

    reading.reject(name, "decimal", "header", "missing")
    if text.lstrip().startswith("<") and "<!ENTITY" in text:
        reading.refuse("it defines XML entities, which are never expanded. Remove its DOCTYPE.")
    try:
        reader = lists.READERS.get(name) or _FORMATS[name].read
        return reader(re.sub(r"\r\n?", "\n", text), reading)
    except InputError:
        raise
    except (
        NetworkXException,
        SyntaxError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        reading.refuse(
            f"it is not valid {name}, or is cut short ({type(error).__name__}: {error})."
        )
