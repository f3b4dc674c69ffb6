"""The notebooks run. As a script, this rewrites their outputs."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb"))


def executed(path):
    notebook = nbformat.read(path, 4)
    return NotebookClient(
        notebook, timeout=600, kernel_name="python3", record_timing=False
    ).execute()


@pytest.mark.manual
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_has_clean_outputs(path):
    for notebook in (nbformat.read(path, 4), executed(path)):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert any("image/png" in output.get("data", {}) for output in outputs)
        said = [output["text"] for output in outputs if output.get("name") == "stderr"]
        assert not [text for text in said if not text.startswith("Compiling")]
    assert not re.search(r"site-packages|ipykernel_\d|Compiling for", path.read_text())


if __name__ == "__main__":
    for path in NOTEBOOKS:
        nbformat.write(executed(path), path)
