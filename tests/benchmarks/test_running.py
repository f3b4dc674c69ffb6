import importlib
import json
import re
import sys
from types import ModuleType

import pandas as pd
import pytest

from benchmarks import __main__ as runner
from benchmarks import common, labelled, pages
from benchmarks.common import Bench, conditions

NAMES = ("toy-first", "toy-again", "toy-other")
PAGE = "".join(f"Text.\n\n<!-- table: {n} -->\n\n| old |\n\n<!-- end: {n} -->\n\n" for n in NAMES)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A part that notes its measurements, and is cut off at the one named by ``stop``."""
    part = ModuleType("benchmarks.toy")
    part.calls, part.stop, part.page = [], None, tmp_path / "page.md"

    def measure(number):
        if number == part.stop:
            raise KeyboardInterrupt
        part.calls.append(number)
        return 10 * number

    def table(*numbers):
        return lambda bench: pd.DataFrame({"x": [bench.keep(n, measure, n) for n in numbers]})

    part.TABLES = dict(zip(NAMES, (table(1, 2), table(2, 1), table(3, 4)), strict=True))
    part.TOGETHER = NAMES[:2]
    part.page.write_text(PAGE)
    monkeypatch.setitem(sys.modules, part.__name__, part)
    monkeypatch.setattr(runner, "PARTS", ("toy",))
    monkeypatch.setattr(runner, "MANUAL", tmp_path)
    monkeypatch.setattr(runner, "STORES", tmp_path / "stores")
    monkeypatch.setattr(runner, "conditions", lambda data: "same")
    return part


def cut_off(toy, at):
    toy.stop = at
    with pytest.raises(KeyboardInterrupt):
        runner.main([])
    toy.stop = None
    toy.calls.clear()


def test_the_manual_has_one_place_for_each_table_and_no_other():
    names = []
    for part in runner.PARTS:
        own = list(importlib.import_module(f"benchmarks.{part}").TABLES)
        assert {name.partition("-")[0] for name in own} == {part}
        names += own
    text = "".join(page.read_text() for page in {pages.page_of(n, runner.MANUAL) for n in names})
    assert sorted(re.findall(r"^<!-- table: (.*) -->$", text, re.MULTILINE)) == sorted(names)


def test_one_table_is_rewritten_and_nothing_else(toy):
    runner.main(["--only", "toy-other"])
    before, _, after = PAGE.rpartition("| old |")
    assert toy.page.read_text() == f"{before}| x |\n| --- |\n| 30 |\n| 40 |{after}"
    assert toy.calls == [3, 4]


def test_tables_of_the_same_measurements_are_rewritten_together(toy):
    runner.main(["--only", "toy-again"])
    assert toy.page.read_text().count("| old |") == 1
    assert toy.calls == [1, 2]


def test_the_quick_tier_prints_and_leaves_the_manual_alone(toy, capsys):
    runner.main(["--quick"])
    assert "| 40 |" in capsys.readouterr().out
    assert toy.page.read_text() == PAGE


@pytest.mark.parametrize(
    ("page", "only", "said"),
    [
        (PAGE.replace("<!-- end: toy-other -->", ""), "toy", "0 places for the table toy-other"),
        (PAGE * 2, "toy", "2 places for the table toy-first"),
        (PAGE, "toy-third", "toy-third is not among toy-first"),
        (PAGE, "toys", "toys is not among toy"),
    ],
    ids=["no marker", "two markers", "no such table", "no such part"],
)
def test_a_mistake_is_found_before_any_work(toy, capsys, page, only, said):
    toy.page.write_text(page)
    with pytest.raises(SystemExit):
        runner.main(["--only", only])
    assert said in capsys.readouterr().err
    assert toy.calls == []


def test_a_part_goes_on_where_it_stopped_and_then_starts_afresh(toy):
    cut_off(toy, at=4)
    runner.main([])
    assert toy.calls == [4]
    assert "| 30 |\n| 40 |" in toy.page.read_text()
    runner.main([])
    assert toy.calls == [4, 1, 2, 3, 4]


def test_the_quick_tier_neither_uses_nor_clears_the_full_ones_store(toy):
    cut_off(toy, at=4)
    runner.main(["--quick"])
    runner.main([])
    assert toy.calls == [1, 2, 3, 4, 4]


def test_nothing_is_reused_under_other_conditions(toy, monkeypatch):
    cut_off(toy, at=4)
    monkeypatch.setattr(runner, "conditions", lambda data: "changed")
    runner.main([])
    assert toy.calls == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("file", "matters"),
    [
        ("inference/core/a.py", True),
        ("ppl_models/datasets/a.csv", True),
        ("benchmarks/a.py", True),
        ("data/tables/a.csv", True),
        ("site/peer-1.dist-info/METADATA", True),
        ("inference/__pycache__/a.pyc", False),
        ("docs/benchmarks/a.md", False),
    ],
)
def test_the_conditions_are_sources_data_and_versions(file, matters, tmp_path, monkeypatch):
    path = tmp_path / file
    path.parent.mkdir(parents=True)
    monkeypatch.setattr(common, "ROOT", tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path / "site"), *sys.path])
    digests = set()
    for version in (1, 2):
        path.write_text(f"Name: peer\nVersion: {version}\n")
        digests.add(conditions(tmp_path / "data"))
    assert len(digests) == (2 if matters else 1)


def test_the_quick_suite_is_every_fifth_table_by_name(tmp_path):
    (tmp_path / "tables").mkdir()
    about = {name: {"source": "made up"} for name in "gfedcba"} | {"aa": {}}
    (tmp_path / "tables/columns.json").write_text(json.dumps(about))
    frame = pd.DataFrame({"x": [0.5, 1.5, 2.5, 3.5], "label": list("uuvv")})
    for name in about:
        frame.to_csv(tmp_path / f"tables/{name}.csv", index=False)
    suite = [each for each in labelled.from_folder(tmp_path) if each.in_suite]
    for quick, expected in ((True, "af"), (False, "gfedcba")):
        chosen = labelled.some(Bench(tmp_path, quick, tmp_path), suite)
        assert [each.name for each in chosen] == list(expected)
