"""An MDGMM's answer, for a report."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from inference.core.story import Exhibit
from inference.diagnostics.traits import figures, scale_of, title
from inference.mdgmm.result.names import Names, heading
from inference.mdgmm.result.notable import RARITY, by_column
from inference.text import plural
from ppl_models.data.cells import Cells

_MOST_COLUMNS, _MOST_LEVELS, _MOST_BARS = 30, 4, 12
_SHOWN_COLUMNS, _MOST_MISFITS = 6, 10
_SHADES = "Orange is above the whole table and blue below, and a stronger colour is a larger gap."
UNSURE = 0.7


def lead(cells: Cells, probabilities: np.ndarray, passed: Mapping[str, bool | None]) -> list[str]:
    """Say how far the clusters can be taken at their word, given which diagnostics passed."""
    if probabilities.shape[1] == 1:
        return [
            "No clusters stand out: the rows are best described as one group. To cut it into "
            "segments all the same, give a number such as --clusters 3."
        ]
    sure = np.average(probabilities.max(axis=1) >= UNSURE, weights=cells.masses)
    kind = "The clusters run into each other, so read them as segments, not as natural groups."
    if passed.get("Separation"):
        kind = "The clusters are well apart, so they can be read as natural groups."
    elif passed.get("Overlap"):
        kind = "The classes seldom overlap, though they may still be segments of a continuum."
    found = [
        kind,
        f"{sure:.0%} of the rows belong to their cluster with a probability of "
        f"{UNSURE:.0%} or more.",
    ]
    found += ["Other ways to group the rows may be as good."] * (passed.get("Starts") is False)
    return found + ["Sizes, means and shares are weighted."] * (cells.weights is not None)


def importance_bars(cells: Cells, shares: np.ndarray, muted: Collection[int]) -> Exhibit:
    """Rank the columns that were clustered on."""
    order = [at for at in np.argsort(-shares, kind="stable") if at not in muted][:_MOST_BARS]
    names = pd.Index([title(cells.schema.columns[at].name) for at in order], name="column")
    note = "The share of each column's variation that the clusters account for."
    note += f" These are the first {len(order)} of {len(shares):,}." * (
        len(order) < len(shares) - len(muted)
    )
    table = pd.DataFrame({"share": shares[order]}, names)
    return Exhibit("Which columns matter most", note, table, "bars")


def profile_grid(profiles: pd.DataFrame, cells: Cells, shares: np.ndarray, names: Names) -> Exhibit:
    """Set the clusters side by side, on the columns that matter most."""
    order = np.argsort(-shares, kind="stable")[:_MOST_COLUMNS]
    note = f"Each cluster's mean, or its share of a level. {_SHADES}"
    note += f" These {len(order)} columns matter most." * (len(order) < len(shares))
    return _grid("The clusters side by side", note, profiles, cells, order, names)


def described_grid(profiles: pd.DataFrame, cells: Cells, names: Names) -> Exhibit:
    """Show columns that were not fitted, with their intervals."""
    note = (
        "These played no part in finding the clusters. Each figure allows for rows "
        "whose cluster is "
        "uncertain, and has its 95% interval in brackets. Where two clusters' intervals do not "
        "overlap, the difference is unlikely to be chance. p is that of a Wald test that all the "
        "clusters are alike."
    )
    return _grid(
        "How they differ on other columns",
        note,
        profiles,
        cells,
        range(cells.values.shape[1]),
        names,
    )


def typical_rows(cells: Cells, marks: np.ndarray, rows: np.ndarray, shares: np.ndarray) -> Exhibit:
    """Show some rows of each cluster."""
    frame = cells.take(rows).frame.iloc[:, np.argsort(-shares, kind="stable")[:_SHOWN_COLUMNS]]
    frame.insert(0, "cluster", marks[rows], allow_duplicates=True)
    note = "The rows nearest to the middle of their cluster, on the columns that matter most."
    return Exhibit("Typical rows", note, named_rows(frame))


def misfit_rows(
    cells: Cells, marks: np.ndarray, rows: np.ndarray, surprises: np.ndarray, whole: int
) -> Exhibit:
    """Show the oddest of the rows that were examined, each with its oddest cells."""
    among = f" of a random {len(cells):,}" * (len(cells) < whole)
    note = (
        f"{plural(len(rows), 'row')}{among} would be rarer than 1 in {RARITY:,} if the clusters "
        f"told the whole story. Chance alone would give about {len(cells) / RARITY:.1f}. Look at "
        "them for errors, or for a kind of their own."
        if len(rows)
        else f"No row{among} is far from every cluster."
    )
    note += f" These are the {_MOST_MISFITS} oddest." * (len(rows) > _MOST_MISFITS)
    rows = rows[:_MOST_MISFITS]
    frame, scores, said = cells.take(rows).frame, np.nan_to_num(surprises[rows], nan=-1), []
    for at, own in enumerate(scores):
        oddest = [column for column in np.argsort(-own)[:3] if own[column] >= own.max() / 3]
        said.append("; ".join(title(frame.columns[c], brief(frame.iat[at, c])) for c in oddest))
    table = pd.DataFrame({"nearest cluster": marks[rows], "unusual there": said}, frame.index)
    return Exhibit("Rows that fit no cluster", note, named_rows(table))


def brief(value: Any) -> Any:
    """Round a number to six digits."""
    return float(f"{value:.6g}") if isinstance(value, float | np.floating) else value


def named_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Give an index that has no name one."""
    return frame if any(frame.index.names) or frame.index.nlevels > 1 else frame.rename_axis("row")


def _grid(
    name: str, note: str, profiles: pd.DataFrame, cells: Cells, order: Iterable[int], names: Names
) -> Exhibit:
    columns, texts, shades, labels = by_column(profiles, cells), [], [], []
    for at in filter(columns.__contains__, order):
        column, lines = cells.schema.columns[at], columns[at]
        for level, own in _telling_levels(lines, column.levels):
            own, scale = own.set_index("cluster"), scale_of(column)
            if "low" in own and (seen := int((~np.isnan(cells.values[:, at])).sum())) < len(cells):
                scale = f"{scale}; " * bool(scale) + f"known for {plural(seen, 'row')}"
            if "p_value" in own:
                scale = f"{scale}; " * bool(scale) + _chance(own["p_value"].iloc[0])
            labels.append(title(column.name, level) + f" ({scale})" * bool(scale))
            texts.append(_texts(own, level is not None))
            shades.append(own["effect"].to_dict())
    clusters = sorted(set(profiles["cluster"]))
    header = [*(heading(cluster, names) for cluster in clusters), "all"]
    index = pd.Index(labels, name="column")
    if any(len(c.levels) > _MOST_LEVELS and c.type != "ordinal" for c in cells.schema.columns):
        note += f" Of a column's levels, at most the {_MOST_LEVELS} that differ most are shown."
    table, tints = (
        pd.DataFrame(own, index, [*clusters, "all"]).set_axis(header, axis=1)
        for own in (texts, shades)
    )
    return Exhibit(name, note, table, "heat", tints)


def _chance(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _telling_levels(lines: pd.DataFrame, levels: tuple[Any, ...]) -> list[tuple[Any, pd.DataFrame]]:
    """Split a column's lines by level, and keep those that differ most. Of two, one is enough."""
    if lines["level"].isna().all():
        return [(None, lines)]
    places = {level: at for at, level in enumerate(levels)}
    parts = dict(iter(lines.groupby(np.array([places[level] for level in lines["level"]]))))
    if len(levels) == 2:
        return [(levels[1], parts[1])]
    telling = sorted(parts, key=lambda at: -np.ptp(parts[at]["value"]))[:_MOST_LEVELS]
    return [(levels[at], parts[at]) for at in sorted(telling)]


def _texts(lines: pd.DataFrame, share: bool) -> dict[Any, str]:
    spread = (
        np.ptp(lines["value"]) if share else max(np.ptp(lines["value"]), lines["deviation"].max())
    )
    if "low" in lines:
        spread = min(spread, 4 * (lines["high"] - lines["low"]).max())

    def written(*values: float) -> list[str]:
        return [f"{value:.0%}" for value in values] if share else figures(values, spread)

    texts: dict[Any, str] = {"all": written(lines["overall"].iloc[0])[0]}
    for cluster, line in lines.iterrows():
        ends = "\n({} to {})".format(*written(line["low"], line["high"])) if "low" in line else ""
        texts[cluster] = written(line["value"])[0] + ends
    return texts
