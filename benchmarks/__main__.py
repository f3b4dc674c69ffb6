"""Run the benchmarks, print their tables, and write them into the manual."""

import argparse
import importlib
import shutil
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

import pandas as pd

from benchmarks import pages
from benchmarks.common import ROOT, Bench, conditions

PARTS = (
    "tables",
    "selection",
    "calibration",
    "outcomes",
    "study",
    "scaling",
    "startup",
    "long",
    "networks",
    "relations",
    "views",
    "samplers",
    "ranks",
    "engines",
)
MANUAL = ROOT / "docs/benchmarks"
STORES = ROOT / ".bench"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="a folder with tables/, published/, relations/, multiview/"
    )
    parser.add_argument(
        "--only",
        nargs="+",
        default=PARTS,
        metavar="NAME",
        help=f"parts ({', '.join(PARTS)}), or single tables, such as tables-suite",
    )
    parser.add_argument("--quick", action="store_true", help="measure less, and spare the manual")
    parser.add_argument("--out", type=Path, help="write the tables here, not into the manual")
    options = parser.parse_args(arguments)
    if options.data and not options.data.is_dir():
        parser.error(f"there is no folder {options.data}")
    try:
        chosen = _chosen(options.only)
        for names in chosen.values():
            for name in names:
                pages.page_of(name, MANUAL)
    except (argparse.ArgumentTypeError, pages.MarkerError) as error:
        parser.error(str(error))
    digest = conditions(options.data)
    for part, names in chosen.items():
        _run(part, names, options, digest)


def _chosen(wanted: Sequence[str]) -> dict[ModuleType, list[str]]:
    """Return the tables to measure, by part. A table's name begins with its part's."""
    chosen = {}
    for prefix in dict.fromkeys(name.partition("-")[0] for name in wanted):
        if prefix not in PARTS:
            raise argparse.ArgumentTypeError(f"{prefix} is not among {', '.join(PARTS)}")
        part = importlib.import_module(f"benchmarks.{prefix}")
        for name in wanted:
            if name.startswith(f"{prefix}-") and name not in part.TABLES:
                raise argparse.ArgumentTypeError(f"{name} is not among {', '.join(part.TABLES)}")
        chosen[part] = [
            name
            for name in part.TABLES
            if prefix in wanted or any(own in wanted for own in _group(part, name))
        ]
    return chosen


def _group(part: ModuleType, name: str) -> tuple[str, ...]:
    """Return the tables that show the same measurements as one does."""
    together = getattr(part, "TOGETHER", ())
    return together if name in together else (name,)


def _run(part: ModuleType, names: list[str], options: argparse.Namespace, digest: str) -> None:
    """Measure some tables of a part, and then clear their stores."""
    tier = STORES / ("quick" if options.quick else "full")
    stores = {name: tier / _group(part, name)[0] for name in names}
    if any((store / digest).exists() for store in stores.values()):
        print(f"Going on with {part.__name__} where it was cut off.", flush=True)
    if hasattr(part, "warm_up"):
        part.warm_up()
    for name, store in stores.items():
        bench = Bench(options.data, options.quick, store / digest)
        table = bench.keep(name, part.TABLES[name], bench)
        if table is None:
            print(f"## {name}\n\nThis run has no data for this table.\n", flush=True)
        else:
            _publish(name, table, options)
    for store in set(stores.values()):
        shutil.rmtree(store)


def _publish(name: str, table: pd.DataFrame, options: argparse.Namespace) -> None:
    print(f"## {name}\n\n{pages.markdown(table)}", flush=True)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / f"{name}.md").write_text(pages.markdown(table), encoding="utf-8")
    elif not options.quick:
        pages.write(name, table, MANUAL)


if __name__ == "__main__":
    main()
