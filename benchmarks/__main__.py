"""Run the benchmarks, print their tables, and write them for the manual."""

import argparse
import importlib
from pathlib import Path

from benchmarks.common import markdown

NAMES = (
    "tables",
    "calibration",
    "outcomes",
    "scaling",
    "networks",
    "relations",
    "views",
    "samplers",
    "ranks",
    "engines",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with tables/, relations/, multiview/")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/measured")
    options = parser.parse_args()
    if options.data and not options.data.is_dir():
        parser.error(f"there is no folder {options.data}")
    options.out.mkdir(parents=True, exist_ok=True)
    for benchmark in options.only:
        for name, table in importlib.import_module(f"benchmarks.{benchmark}").run(options.data):
            (options.out / f"{name}.md").write_text(markdown(table))
            print(f"## {name}\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
