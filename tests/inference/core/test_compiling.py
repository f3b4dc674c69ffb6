import os
import subprocess
import sys

import pytest

MODULES = {
    "part.py": "from inference.core.compiling import compiled\n"
    "@compiled('part')\ndef step(x): return x + 1\n",
    "entry.py": "from inference.core.compiling import compiled\nfrom part import step\n"
    "@compiled('entry')\ndef run(x): return 2 * step(x)\nprint(run(1))\n",
}


@pytest.fixture
def run(tmp_path):
    for name, source in MODULES.items():
        (tmp_path / name).write_text(source)

    def run(**variables):
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
        command = [sys.executable, "-B", str(tmp_path / "entry.py")]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr

    return run


def test_code_compiles_once_says_so_and_follows_its_neighbours(run, tmp_path):
    assert run() == (4, "Compiling for this machine. Later runs reuse it.\n")
    assert run() == (4, "")
    (tmp_path / "part.py").write_text(MODULES["part.py"].replace("+ 1", "+ 5"))
    assert run()[0] == 12


def test_code_compiles_where_no_cache_can_be_written(run, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file where a folder is wanted stops root too
    value, said = run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert value == 4
    assert "NUMBA_CACHE_DIR" in said
