import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import inference
from inference.core.fingerprint import fingerprint

MODULES = {
    "__init__.py": "",
    "far/__init__.py": "",
    "far/limits.py": "STEP = 1\n",
    "far/relay.py": "from kernels.far.limits import STEP\n",
    "far/records.py": "from typing import NamedTuple\n"
    "class Pair(NamedTuple):\n    used: int\n    spare: int\n",
    "far/part.py": "from inference.core.compiling import compiled\n"
    "from kernels.far.relay import STEP\n@compiled('part')\ndef step(x): return x + STEP\n",
    "near/__init__.py": "",
    "near/unrelated.py": "",
    "near/entry.py": "from typing import TYPE_CHECKING\n"
    "from inference.core.compiling import compiled\nfrom kernels.far.part import step\n"
    "if TYPE_CHECKING:\n    from kernels.far.records import Pair\n"
    "@compiled('entry')\ndef run(pair: 'Pair'): return 2 * step(pair.used)\n",
}
SCRIPT = (
    "from kernels.far.records import Pair; from kernels.near.entry import run; "
    "print(run(Pair(used=1, spare=100)))"
)


def write(folder, modules):
    for name, source in modules.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source)


@pytest.fixture
def run(tmp_path):
    write(tmp_path / "kernels", MODULES)

    def run(**variables):
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
        command = [sys.executable, "-B", "-c", SCRIPT]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True
        )
        return int(done.stdout), done.stderr

    return run


def test_code_compiles_once_says_so_and_ignores_what_it_does_not_import(run, tmp_path):
    assert run() == (4, "Compiling for this machine. Later runs reuse it.\n")
    (tmp_path / "kernels/near/unrelated.py").write_text("NEW = 1\n")
    assert run() == (4, "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        pytest.param("far/part.py", "x + STEP", "x + 5 * STEP", 12, id="a part"),
        pytest.param("far/limits.py", "1", "3", 8, id="a constant, three imports away"),
        pytest.param(
            "far/records.py", "used: int\n    spare", "spare: int\n    used", 4, id="a tuple"
        ),
    ],
)
def test_code_follows_an_edit_in_another_folder(run, tmp_path, name, old, new, expected):
    assert run()[0] == 4
    (tmp_path / "kernels" / name).write_text(MODULES[name].replace(old, new))
    assert run()[0] == expected


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", lambda own: own[:20]), ("*.nbc", lambda own: own[:900] + bytes(500) + own[1400:])],
)
def test_a_damaged_cache_is_compiled_again(run, tmp_path, pattern, damage):
    run()
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    value, said = run()
    assert (value, "compiled again" in said) == (4, True)
    assert run() == (4, "")


def test_a_cache_whose_files_cannot_be_written_is_done_without(run, tmp_path):
    run()
    (path,) = tmp_path.rglob("*.nbc")
    path.unlink()
    path.mkdir()
    value, said = run()
    assert (value, "cannot be kept" in said) == (4, True)


def test_code_compiles_where_no_cache_can_be_written(run, tmp_path):
    blocked = tmp_path / "kernels/near/__pycache__"
    blocked.touch()  # a file where a folder is wanted stops root too
    value, said = run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert value == 4
    assert "NUMBA_CACHE_DIR" in said


@pytest.mark.parametrize(
    "statement",
    [
        "import {package}.far.limits",
        "import math, {package}.far.limits as bounds",
        "from {package}.far import limits",
        "from {package}.far import (  # two (or more)\n    records,\n    limits as bounds,\n)",
        "from {package}.far.limits import *",
        "from ..far.limits import STEP",
        "def late():\n    from {package}.far.limits import STEP",
    ],
)
def test_every_form_of_import_is_followed(statement, tmp_path, monkeypatch):
    package = tmp_path.name  # a name that no other test has looked up
    entry = {"near/entry.py": statement.format(package=package)}
    write(tmp_path / package, MODULES | entry)
    monkeypatch.syspath_prepend(tmp_path)
    before = fingerprint(f"{package}.near.entry")
    (tmp_path / package / "far/relay.py").write_text("")
    assert fingerprint(f"{package}.near.entry") == before
    (tmp_path / package / "far/limits.py").write_text("STEP = 2\n")
    assert fingerprint(f"{package}.near.entry") != before


def test_an_installed_copy_follows_both_packages_and_none_beside_them(tmp_path):
    for package in ("inference", "ppl_models"):
        source = Path(inference.__file__).parents[1] / package
        shutil.copytree(source, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    added = {
        "inference/entry.py": "import other\nfrom ppl_models.limits import STEP\n",
        "ppl_models/limits.py": "STEP = 1\n",
        "other/__init__.py": "",
    }
    write(tmp_path, added)

    def installed(module):
        script = f"from inference.core.fingerprint import *; print(fingerprint({module!r}))"
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert installed("inference.core.vectors") == fingerprint("inference.core.vectors")
    before = installed("inference.entry")
    write(tmp_path, {"other/__init__.py": "NEW = 1\n"})
    assert installed("inference.entry") == before
    write(tmp_path, {"ppl_models/limits.py": "STEP = 2\n"})
    assert installed("inference.entry") != before
