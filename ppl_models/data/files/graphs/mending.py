"""Rewrites sound GraphML and GEXF in the narrower terms that networkx reads."""

import copy
from collections.abc import Callable, Iterable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing

_WHOLE = ("byte", "short", "int", "integer", "long", "biginteger")
_REAL = ("float", "double", "bigdecimal")


def read_or_mend(text: str, read: Callable[[str], Any], mend: Callable[[Element], None]) -> Any:
    """Return a text's graph, or else that of its mended tree. Broken XML raises its own error."""
    from networkx import NetworkXException

    try:
        return read(text)
    except (NetworkXException, LookupError, TypeError, ValueError, AttributeError):
        tree = ElementTree.fromstring(text)
        mend(tree)
        return read(ElementTree.tostring(tree, encoding="unicode"))


def suited_type(
    name: Any, declared: str | None, values: Iterable[str | None], reading: Reading
) -> str:
    """Return the type under which networkx can read an attribute's values: text, if no other."""
    declared, parse = (declared or "string").lower(), dict[str, Callable[[str], Any]]()
    parse |= {"long": int, "double": float} if declared in _WHOLE else {}
    parse |= {"double": float} if declared in _REAL else {}
    parse |= {"boolean": ("true", "false", "0", "1").index} if declared == "boolean" else {}
    given, odd = [value for value in values if value is not None], []
    for kind, function in parse.items():
        if not (odd := [value for value in given if not _parses(function, value)]):
            return kind
    if odd:
        reading.warn(
            f"its attribute {name!r} has {listing(dict.fromkeys(odd), 3)}, so it is read as text."
        )
    return "string"


def drop_undeclared(
    holders: Iterable[Element], key: str, known: Iterable[Any], reading: Reading
) -> None:
    """Remove the values, among some elements' children, of attributes that are not declared."""
    names, dropped = {None, *known}, dict[Any, None]()
    for holder in holders:
        for value in [own for own in holder if own.get(key) not in names]:
            dropped[value.get(key)] = None
            holder.remove(value)
    if dropped:
        reading.warn(f"its attributes {listing(dropped)} are not declared, and are left out.")


def as_arcs(holder: Element, both_ways: list[bool], mark: str) -> None:
    """Take away each edge's own mark of direction, and turn a twin of any that runs both ways."""
    for edge, twinned in zip(holder.findall("{*}edge"), both_ways, strict=True):
        edge.attrib = {name: v for name, v in edge.items() if name not in (mark, "id")}
        if twinned and edge.get("source") != edge.get("target"):
            holder.append(twin := copy.deepcopy(edge))
            twin.attrib |= {"source": edge.attrib["target"], "target": edge.attrib["source"]}


def _parses(function: Callable[[str], Any], value: str) -> bool:
    try:
        function(value)
    except ValueError:
        return False
    return True
