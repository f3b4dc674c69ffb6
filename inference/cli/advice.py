"""The library's messages name Python's arguments. The command's name its flags instead."""

import ast
import re
from collections.abc import Callable

from inference.cli.flags import Tuning
from inference.text import quoted

_SETTINGS = "|".join([*Tuning.__annotations__, "truncation", r"max_\w*clusters", "max_views"])
_OWNERS = "MCEM|CAVI|SVI|CollapsedGibbs|SIRM|MultipleCoClustering"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _codes(found: re.Match[str]) -> str:
    codes = (code.strip("'\"") for code in found[2].split(", "))
    return " ".join(f"--missing {quoted(f'{found[1]}={code}')}" for code in codes)


def _ticks(found: re.Match[str]) -> str:
    return " ".join(
        f"--type {quoted(f'{name}=binary')}" for name in ast.literal_eval(f"{{{found[1]}}}")
    )


_RULES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""": r"\g<0>",  # the user's own text
    r"levels=\{.*\}": "--levels COLUMN=A,B,C",
    r"types=\{(.*: 'binary')\}": _ticks,
    r"missing=\{'(.*)': \[(.*)\]\}": _codes,
    r"\bn_clusters=(?=\d)": "--clusters ",
    r"fit MDGMM\(n_clusters, common_factors=0\)": r"\g<0> in Python",
    r"inference\.resume\(result\)": r"inference.resume(inference.load(FIT)) in Python",
    r"\btime_limit\b": "--time-limit",
    r"\bdirected=False": "--undirected",
    r"\b[Gg]ive it as attributes": r"\g<0> (--attributes)",
    r"\bheader=False": "--no-header",
    r"\bmute=False": "--no-muting",
    r"\b(directed|bipartite|self_loops|absent_as_gaps)=True": lambda found: _flag(found[1]),
    r"\b(encoding|separator|decimal|header|sheet|missing|form|weights|counts|known)=": r"--\1 ",
    r"\b(gaps|weight) in (missing|columns)\b": r"\1 in --\2",
    r"\bn_(clusters|jobs)(?= is|\.| a number)": r"--\1",
    rf"\b((?:(?:{_SETTINGS})(?: and )?)+) in (?:{_OWNERS})\b": lambda found: " and ".join(
        map(_flag, found[1].split(" and "))
    ),
    r"\b(?:max_(?:iter|rows|sweeps|views|\w*clusters)|learning_rate)\b": lambda found: _flag(
        found[0]
    ),
    r"the SIRM's truncation": "--truncation",
    r"\buse (MCEM|CollapsedGibbs)\b": lambda found: (
        f"use --method {found[1].lower().removeprefix('collapsed')}"
    ),
    r"\b[Dd]eclare (?:a column's type|its type)": r"\g<0> (--type)",
    r"\b[Dd]eclare (?:it|them|the column) (?:categorical|continuous|ordinal)": r"\g<0> (--type)",
    r"\bignore the column": r"\g<0> (--ignore)",
    r" \(see result\.\w+\)": "",
}
_ANY = re.compile("|".join(f"(?:{pattern})" for pattern in _RULES))


def with_flags(message: str) -> str:
    """Reword advice such as ``decimal=','`` as the command line's ``--decimal ','``."""

    def reworded(hit: re.Match[str]) -> str:
        tries = (
            (re.compile(rule).match(message, hit.start()), new) for rule, new in _RULES.items()
        )
        found, new = next((found, new) for found, new in tries if found)
        return found.expand(new) if isinstance(new, str) else new(found)

    return _ANY.sub(reworded, message)
