"""Signs that an edge list was misread, or is not one, whatever read it."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ppl_models.data.edge_roles import named_ends
from ppl_models.data.vocabulary import words
from ppl_models.errors import show, warn

_KINDS = [
    re.compile(rf"({names})s?( ?(id|name|no|number))?")
    for names in (
        "user|customer|client|guest|author|actor|student|member|respondent|voter|person|buyer"
        "|patient|reader|viewer|reviewer|director|senator|employee|pollinator|document|doc",
        "item|product|event|movie|film|paper|book|course|song|artist|page|tag|bill|board|company"
        "|project|group|club|venue|disease|drug|plant|word|term|article|question",
    )
]
_SAMPLE, _FEW = 2000, 5  # rows


def check_reading(frame: pd.DataFrame, names: Sequence[Any]) -> bool:
    """Warn if the nodes, in the first two columns, look like something else, and say whether so."""
    ends = [frame.iloc[:, end] for end in (0, 1)]
    texts = [{node for node in end[:_SAMPLE] if isinstance(node, str)} for end in ends]
    nodes = sorted(texts[0] | texts[1])
    broken = [node for node in nodes if _is_unbalanced(node)]
    wrapped = [node for node in nodes if re.search(r"""^["'\[{].*["'\]}]$|^'|'$""", node)]
    if headings := [node for node in nodes if re.match(r"\*[A-Za-z]{4}", node)][:2]:
        warn(
            f"The node {headings[0]!r} looks like a section's heading, so this is probably not an "
            "edge list. Save the links alone, or the network as GraphML."
        )
        return True
    if odd := broken * (20 * len(broken) > len(nodes)) or wrapped * (5 * len(wrapped) > len(nodes)):
        warn(
            f"Nodes such as {odd[0]!r} hold quotes or brackets, so the edge list is probably "
            "misread. Check its separator and its quoting."
        )
        return True
    for name, end, own in zip(names, ends, texts, strict=True):
        if len(frame) >= _FEW and len(own) == 1 and end.nunique() == 1:
            warn(
                f"The edge list's column {show(name)} is {min(own)!r} in every row, so that node "
                "has every link. If it is a kind of link, choose the columns of the two nodes."
            )
            return True
    return False


def hint_two_domains(frame: pd.DataFrame, names: Sequence[Any]) -> None:
    """Warn if the two ends of a one-domain relation seem to be two kinds of thing."""
    sources, targets = (set(pd.unique(frame.iloc[:, end])) for end in (0, 1))
    kinds = [[bool(kind.fullmatch(words(name))) for kind in _KINDS] for name in names]
    apart = min(len(sources), len(targets)) > 1 and sources.isdisjoint(targets)
    grouped = len(sources) >= 2 * len(targets) or len(sources) == len(targets)  # or labelled
    if apart and grouped and len(frame) == len(sources) >= 2 * _FEW and not named_ends(names):
        warn(
            f"Each value of {show(names[0])} has one row, and none is in {show(names[1])}, so this "
            "may be a table of nodes and not of links. If so, give it as attributes. If they are "
            "two kinds of node, pass bipartite=True."
        )
        return
    if sorted(kinds) == [[False, True], [True, False]]:
        reason = f"{show(names[0])} and {show(names[1])} sound like two kinds of node"
    elif apart and len(frame) > max(len(sources), len(targets), 3):
        reason = "No node is both a source and a target"
    else:
        return
    warn(f"{reason}, yet the relation has one domain. If there are two, pass bipartite=True.")


def _is_unbalanced(node: str) -> bool:
    return bool(node.count('"') % 2) or any(
        node.count(a) > node.count(b) for a, b in ("()", "[]", "{}")
    )
