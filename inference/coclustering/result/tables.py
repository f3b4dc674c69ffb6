"""A fitted posterior as tables in the user's names and units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inference.coclustering.result.posterior import FittedView, Homes
from inference.coclustering.views import membership
from ppl_models.coclustering.families.base import INTERVAL
from ppl_models.coclustering.groups import Group
from ppl_models.data.cells import Cells, Schema


@dataclass(frozen=True, eq=False)
class ColumnCluster:
    """A column cluster, with its number in its view.

    Attributes:
        features: The positions in its group of the features that prefer it.
        beliefs: The (row cluster, parameter) posterior of its blocks.
        place: Its position in its part.
    """

    view: int
    number: int
    group: Group
    features: np.ndarray
    beliefs: np.ndarray
    place: int


@dataclass(frozen=True, eq=False)
class Tables:
    """Builds the result's frames."""

    cells: Cells
    groups: Sequence[Group]
    views: Sequence[FittedView]

    @property
    def schema(self) -> Schema:
        return self.cells.schema

    @cached_property
    def homes(self) -> Homes:
        """Where each feature most likely is."""
        return Homes.of(self.groups, self.views)

    @cached_property
    def clusters(self) -> list[ColumnCluster]:
        """Every column cluster. A view numbers those of all its families together, by size."""
        clusters = []
        for at, view in enumerate(self.views):
            found = []
            for part, beliefs in zip(view.parts, view.beliefs, strict=True):
                group = self.groups[part.group]
                here = self.homes.view[group.features] == at
                own = np.where(here, self.homes.cluster[group.features], -1)
                found += [
                    (group, np.flatnonzero(own == g), belief, g) for g, belief in enumerate(beliefs)
                ]
            found.sort(key=lambda c: (-c[0].positions[c[1]].size, c[0].positions[c[1]].min()))
            clusters += [ColumnCluster(at, number, *c) for number, c in enumerate(found)]
        return clusters

    @cached_property
    def features(self) -> np.ndarray:
        """Each column's feature."""
        features = np.empty(len(self.schema.columns), dtype=int)
        for group in self.groups:
            features[group.positions] = group.features[:, None]
        return features

    def columns(self) -> pd.DataFrame:
        """Return each column's view, cluster and family, and how sure the first two are."""
        features, numbers = self.features, np.zeros_like(self.features)
        families = np.empty(len(features), dtype=object)
        for cluster in self.clusters:
            positions = cluster.group.positions[cluster.features]
            numbers[positions], families[positions] = cluster.number, cluster.group.name
        found = {
            "view": self.homes.view[features],
            "cluster": numbers,
            "family": families,
            "view_probability": membership(self.groups, self.views)
            .max(axis=0)[features]
            .clip(0, 1),
            "cluster_probability": self.homes.probability[features].clip(0, 1),
        }
        names = self.schema.names
        return pd.DataFrame(found, names if names.nlevels > 1 else names.rename("column"))

    def blocks(self, theta: Sequence[np.ndarray] = ()) -> pd.DataFrame:
        """Return each block's means and intervals, from each cluster's draws if there are any."""
        records = []
        for at, cluster in enumerate(self.clusters):
            family, names = cluster.group.family, self.parameter_names(cluster)
            if theta:
                means = theta[at].mean(axis=0)
                lows, highs = np.quantile(theta[at], INTERVAL, axis=0)
            else:
                means = family.mean(cluster.beliefs)
                lows, highs = family.interval(cluster.beliefs)
            records += [
                (cluster.view, cluster.number, k, cluster.group.name, names[at], *numbers)
                for k in range(len(means))
                for at, numbers in enumerate(zip(means[k], lows[k], highs[k], strict=True))
            ]
        labels = ["view", "column_cluster", "row_cluster", "family", "parameter"]
        return pd.DataFrame(records, columns=[*labels, "estimate", "low", "high"])

    def profiles(self, view: int) -> pd.DataFrame:
        """Return what each of a view's columns holds in each row cluster."""
        found = sorted(self._profiles(view), key=lambda line: line[0])
        _, names, statistics, rows = zip(*found, strict=True)
        levels = [pd.Index(names, tupleize_cols=False), pd.Index(statistics)]
        index = pd.MultiIndex.from_arrays(levels, names=["column", "statistic"])
        return pd.DataFrame(np.array(rows), index).rename_axis(columns="cluster")

    def parameter_names(self, cluster: ColumnCluster) -> list[str]:
        """Name each part of the parameters of a column cluster's blocks."""
        family, names = cluster.group.family, []
        for site, value in family.by_site(family.mean(family.prior)).items():
            names += (
                [f"{site} of {level}" for level in self._levels(cluster)] if value.ndim else [site]
            )
        return names

    def _levels(self, cluster: ColumnCluster) -> Sequence[Any]:
        positions = cluster.group.positions[cluster.features[0]]
        if len(positions) > 1:
            return [f"part {at}" for at in range(len(positions))]
        return self.schema.columns[positions[0]].levels or ("successes", "failures")

    def _profiles(self, at: int) -> Iterator[tuple[int, Any, str, np.ndarray]]:
        """Yield (position, name, statistic, value in each row cluster).

        Where a cluster has no cell of a column, its block's value stands in.
        """
        rows = self.views[at].rows
        members = (rows.argmax(axis=0) == np.arange(len(rows))[:, None]).astype(float)
        for cluster in (cluster for cluster in self.clusters if cluster.view == at):
            group, pooled = cluster.group, cluster.group.family.profile(cluster.beliefs).T
            for feature in cluster.features:
                positions = group.positions[feature]
                column = self.schema.columns[positions[0]]
                values = self.cells.values[:, positions].T
                weights, expected = ~np.isnan(values[0]), pooled
                if len(positions) > 1:
                    weights = np.nansum(values, axis=0)
                    lines = [(own, self.schema.columns[own].name, "share") for own in positions]
                elif column.levels:
                    values = values == np.arange(len(column.levels))[:, None]
                    lines = [
                        (positions[0], column.name, f"share of {level}") for level in column.levels
                    ]
                else:
                    expected = (group.centre[feature] + group.scale[feature] * pooled[:1]) * (
                        column.trials or 1
                    )
                    lines = [(positions[0], column.name, "block mean")]
                counts = members @ weights
                own = np.nan_to_num(values) @ members.T / np.maximum(counts, 1)
                for line, found in zip(lines, np.where(counts > 0, own, expected), strict=True):
                    yield *line, found
