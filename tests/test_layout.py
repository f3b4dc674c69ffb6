"""The rules of the layout that import-linter cannot see."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = [*ROOT.glob("inference/**/*.py"), *ROOT.glob("ppl_models/**/*.py")]
NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}  # public, despite their underscores


def foreign_members(source):
    """Return the underscore members that a module reads on other objects, and does not define."""
    nodes = list(ast.walk(ast.parse(source)))
    members = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
    own |= {node.attr for node in members if isinstance(node.ctx, ast.Store)}
    read = {node.attr for node in members if ast.unparse(node.value) not in ("self", "sys")}
    return {
        name
        for name in read - own - NAMED_TUPLES
        if name.startswith("_") and not name.endswith("_")
    }


def test_an_underscore_is_private_to_its_module():
    assert foreign_members("model._encode(self._data)") == {"_encode"}
    assert {p: found for p in SOURCES if (found := foreign_members(p.read_text()))} == {}


def test_what_is_shared_names_no_model():
    shared = [p for p in SOURCES if p.parent.name in ("core", "engines", "diagnostics", "plots")]
    assert shared
    assert [p for p in shared if re.search("mdgmm|sirm|co-?clustering", p.read_text(), re.I)] == []
