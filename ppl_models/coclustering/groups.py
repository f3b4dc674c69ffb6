"""A table's features, gathered into the groups that may share blocks."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.sticks import Sticks
from ppl_models.data.cells import Schema
from ppl_models.data.column import Column

FURTHEST = 1e100  # standard deviations; squares stay finite for any new row


@dataclass(frozen=True, eq=False)
class Group:
    """Features of one family whose levels mean the same.

    Attributes:
        name: The name of the group's observed site, and the prefix of its others.
        family: The distribution of its blocks.
        sticks: The prior of its column clusters in each view.
        features: Each feature's position among the schema's features.
        positions: (feature, part): where its values lie among the schema's columns.
        centre: (feature, 1): what standardising subtracts.
        scale: (feature, 1): what standardising divides by.
        binomial: (feature, 1): the trials of binomial counts, or None for other groups.
    """

    name: str
    family: Family
    sticks: Sticks
    features: np.ndarray
    positions: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    binomial: np.ndarray | None

    def __len__(self) -> int:
        return len(self.features)

    def read(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (row, feature, part) values, with 0 in the gaps, and which cells are observed."""
        values = table[:, self.positions]
        if self.binomial is not None:
            values = np.concatenate([values, self.binomial - values], axis=-1)
        observed = ~np.isnan(values[..., 0])
        return np.where(observed[..., None], values, 0), observed

    def write(self, table: np.ndarray, standard: np.ndarray) -> None:
        """Put standardised (row, feature, part) values into a table, in the user's units."""
        table[:, self.positions] = (self.centre + self.scale * standard)[
            ..., : self.positions.shape[1]
        ]

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """Return values in the units of the blocks."""
        with np.errstate(over="ignore"):
            return ((values - self.centre) / self.scale).clip(-FURTHEST, FURTHEST)

    def statistics(self, table: np.ndarray) -> np.ndarray:
        """Return (feature, statistic, row), with zeros in the gaps."""
        values, observed = self.read(table)
        found = self.family.statistics(self.standardise(values)) * observed[..., None]
        return np.ascontiguousarray(found.transpose(1, 2, 0))

    def log_base(self, table: np.ndarray) -> np.ndarray:
        """Return what no parameter touches in each row's log-density, in the user's units."""
        values, observed = self.read(table)
        base = self.family.log_base(self.standardise(values)) - np.log(self.scale[:, 0])
        return (base * observed).sum(axis=1)

    def usual_trials(self, table: np.ndarray) -> np.ndarray:
        """Return the trials that each feature is taken to have where it is missing."""
        if self.binomial is not None:
            return self.binomial[:, 0]
        if self.positions.shape[1] == 1:
            return np.ones(len(self))
        totals = np.ma.masked_invalid(table[:, self.positions].sum(axis=-1))
        return np.ma.filled(np.ma.median(totals, axis=0), 1).round()

    def trials(self, table: np.ndarray) -> np.ndarray:
        """Return the trials of each (row, feature), for a family that has them."""
        values, observed = self.read(table)
        return np.where(observed, values.sum(axis=-1), self.usual_trials(table))


def gather(
    schema: Schema,
    family_of: Callable[[list[Column]], tuple[Family, Hashable]],
    column_sticks: Sticks,
    scaling: Mapping[Hashable, tuple[float, float]],
) -> tuple[Group, ...]:
    """Group a table's features by family and meaning, in the order of their first columns."""
    members: dict[tuple[Family, Hashable], list[int]] = {}
    for at, feature in enumerate(schema.features):
        kind = family_of([schema.columns[position] for position in feature.positions])
        members.setdefault(kind, []).append(at)

    groups, seen = [], Counter[str]()
    for (family, meaning), features in members.items():
        positions = np.array([schema.features[at].positions for at in features])
        columns = [schema.columns[at] for at in positions[:, 0]]
        trials = np.array([[column.trials] for column in columns], dtype=float)
        units = np.array([scaling.get(column.name, (0.0, 1.0)) for column in columns])
        name = family.name
        if meaning == "binomial":
            name = "binomial"
        elif meaning is not None:
            name = f"{family.name}_{seen[family.name]}"
            seen[family.name] += 1
        sticks = Sticks(column_sticks.concentration, min(column_sticks.limit, len(features)))
        binomial = trials if meaning == "binomial" else None
        centre, scale = units[:, :1], units[:, 1:]
        groups.append(
            Group(name, family, sticks, np.array(features), positions, centre, scale, binomial)
        )
    return tuple(groups)
