"""What a fit believes, whether that is one variational posterior or a sampler's draws."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from inference.coclustering.result import summarising
from inference.coclustering.result.draws import Draw
from inference.coclustering.result.posterior import FittedView
from inference.coclustering.result.prediction import Predictor
from inference.coclustering.result.sample import Sample
from inference.coclustering.result.tables import Tables
from inference.coclustering.views import membership
from inference.diagnostics.chains import spaced
from inference.diagnostics.partitions import align
from ppl_models.coclustering.program import Program

DRAWS = 400  # of a variational posterior
_EXPORTED_CELLS, _AVERAGED_CELLS = 200_000_000, 3_000_000  # summed over the draws
_MOST_AVERAGED = 50


class Named(NamedTuple):
    """A draw, with its values under the fit's own views and clusters."""

    draw: Draw
    weights: list[np.ndarray]  # of each view's row clusters
    theta: list[np.ndarray]  # of each of `Tables.clusters`


@dataclass(frozen=True, eq=False)
class Beliefs(ABC):
    """A program, and the tables of the views that a fit shows."""

    program: Program
    tables: Tables

    @cached_property
    def statistics(self) -> list[np.ndarray]:
        return [group.statistics(self.program.table) for group in self.program.groups]

    @property
    @abstractmethod
    def predictors(self) -> Sequence[Predictor]:
        """What predictions average over."""

    @abstractmethod
    def probabilities(self, table: np.ndarray) -> list[np.ndarray]:
        """Return new rows' (row cluster, row) probabilities in each view."""

    @abstractmethod
    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Draw]:
        """Yield draws of every site."""

    @abstractmethod
    def exported(self, rng: np.random.Generator) -> tuple[list[Named], np.ndarray, np.ndarray]:
        """Return draws, their (chain, draw, view, row) clusters, and their features' views."""

    @abstractmethod
    def dependence(self, features: np.ndarray) -> np.ndarray:
        """Return the probability that each two of some different features share a view."""

    @abstractmethod
    def together(self, pairs: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Return `Solution.together`, in the view of each of some features."""

    def columns(self) -> pd.DataFrame:
        """Return `CoClusteringFit.columns`."""
        return self.tables.columns()

    def blocks(self) -> pd.DataFrame:
        """Return `CoClusteringFit.blocks`."""
        return self.tables.blocks()

    def log_prob(self, table: np.ndarray) -> np.ndarray:
        """Return the log of each row's mean density."""
        each = (predictor.log_prob(table) for predictor in self.predictors)
        return reduce(np.logaddexp, each) - np.log(len(self.predictors))

    def held_out(self, whole: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """Score the hidden (row, feature) cells of the fitted rows. The others are NaN."""
        scores = np.full(hidden.shape, np.nan)
        each = (predictor.held_out(whole, hidden)[hidden] for predictor in self.predictors)
        scores[hidden] = reduce(np.logaddexp, each) - np.log(len(self.predictors))
        return scores

    def guesses(self, table: np.ndarray) -> np.ndarray:
        """Return the best guess at every cell, given the observed cells of its row."""
        guesses, predictors = np.empty_like(table), self.predictors
        for batch in predictors[0].batches(table):
            totals = reduce(
                lambda one, other: list(map(np.add, one, other)),
                (predictor.profiles(table[batch]) for predictor in predictors),
            )
            for group, total in zip(self.program.groups, totals, strict=True):
                trials = group.usual_trials(self.program.table)
                group.write(guesses[batch], group.family.guess(total / len(predictors), trials))
        return guesses


class Variational(Beliefs):
    """The views are the posterior itself."""

    @cached_property
    def predictors(self) -> Sequence[Predictor]:
        return [Predictor(self.program, tuple(self.tables.views))]

    def probabilities(self, table: np.ndarray) -> list[np.ndarray]:
        return self.predictors[0].probabilities(table)

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Draw]:
        return (
            Draw.of(self.program, dict(enumerate(self.tables.views)), rng) for _ in range(count)
        )

    def exported(self, rng: np.random.Generator) -> tuple[list[Named], np.ndarray, np.ndarray]:
        draws, clusters = list(self.draws(DRAWS, rng)), self.tables.clusters
        places = [(self.program.groups.index(c.group), c.view, c.place) for c in clusters]
        order = [sorted(places).index(place) for place in places]
        named = [
            Named(d, [*d.weights.values()], [d.blocks[at].theta for at in order]) for d in draws
        ]
        rows = np.array([[[*draw.rows.values()] for draw in draws]], np.int32)
        return named, rows, np.array([[draw.views for draw in draws]])

    def dependence(self, features: np.ndarray) -> np.ndarray:
        shares = membership(self.program.groups, self.tables.views)[:, features]
        return (shares.T @ shares).clip(0, 1)

    def together(self, pairs: np.ndarray, features: np.ndarray) -> np.ndarray:
        views = self.tables.views
        by_view = [np.einsum("pk,pk->p", *view.rows.T[pairs]) for view in views]
        return (membership(self.program.groups, views)[:, features].T @ by_view)[None]


@dataclass(frozen=True, eq=False)
class Sampled(Beliefs):
    """The views summarise the draws. Each stands for the view that holds most of its features."""

    sample: Sample

    @cached_property
    def predictors(self) -> Sequence[Predictor]:
        return [Predictor(self.program, tuple(views.values())) for views in self._averaged]

    def probabilities(self, table: np.ndarray) -> list[np.ndarray]:
        totals = [1e-12 * np.outer(view.weights, np.ones(len(table))) for view in self.tables.views]
        for views, predictor in zip(self._averaged, self.predictors, strict=True):
            shares = dict(zip(views, predictor.probabilities(table), strict=True))
            sources = self._sources(
                membership(self.program.groups, [*views.values()]).argmax(axis=0)
            )
            for total, labels, source in zip(
                totals, self._labels, np.array([*views])[sources], strict=True
            ):
                own = views[source].rows.argmax(axis=0)
                for old, new in np.unique([own, align(own, labels)], axis=1).T:
                    if new < len(total):
                        total[new] += shares[source][old]
        return [total / total.sum(axis=0) for total in totals]

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Draw]:
        return (self._draw(at, rng) for at in spaced(len(self.sample), count))

    def exported(self, rng: np.random.Generator) -> tuple[list[Named], np.ndarray, np.ndarray]:
        chains, length = self.sample.views.shape[:2]
        most = max(_EXPORTED_CELLS // (chains * self.program.table.size), 25)
        chosen = length * np.arange(chains)[:, None] + spaced(length, min(most, length))
        return [self._named(self._draw(at, rng)) for at in chosen.flat], *self.aligned(chosen)

    def aligned(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some draws' (..., view, row) clusters and (..., feature) views, as the fit's."""
        rows, views = summarising.aligned(
            self.sample, draws.ravel(), self.tables.homes.view, self._labels
        )
        return rows.reshape(*draws.shape, *rows.shape[1:]), views.reshape(*draws.shape, -1)

    def dependence(self, features: np.ndarray) -> np.ndarray:
        return self.sample.dependence(features)

    def together(self, pairs: np.ndarray, features: np.ndarray) -> np.ndarray:
        return self.sample.together(pairs, features)

    def columns(self) -> pd.DataFrame:
        sample = self.sample
        homes = self.tables.homes.view
        draws = self.sample.some(summarising.SUMMARISED)
        home = [
            summarising.view_names(sample, at, homes)[sample.labels(at)[1]] == homes for at in draws
        ]
        blocks, both = summarising.block_numbers(self.program, sample, draws), np.array(home)
        for cluster in self.tables.clusters:
            members = cluster.group.features[cluster.features]
            both[:, members] &= summarising.with_most(blocks[:, members], np.arange(len(members)))
        shares = {
            "view_probability": np.mean(home, axis=0),
            "cluster_probability": both.mean(axis=0),
        }
        features = self.tables.features
        return self.tables.columns().assign(**{name: own[features] for name, own in shares.items()})

    def blocks(self) -> pd.DataFrame:
        draws = self.draws(summarising.SUMMARISED, np.random.default_rng(0))
        theta = zip(*(self._named(draw).theta for draw in draws), strict=True)
        return self.tables.blocks(list(map(np.array, theta)))

    @cached_property
    def _labels(self) -> np.ndarray:
        return np.array([view.rows.argmax(axis=0) for view in self.tables.views])

    @cached_property
    def _averaged(self) -> list[dict[int, FittedView]]:
        most = min(max(_AVERAGED_CELLS // self.program.table.size, 10), _MOST_AVERAGED)
        return [
            self.sample.fitted(self.program, self.statistics, at) for at in self.sample.some(most)
        ]

    def _draw(self, at: int, rng: np.random.Generator) -> Draw:
        return Draw.of(self.program, self.sample.fitted(self.program, self.statistics, at), rng)

    def _sources(self, views: np.ndarray) -> list[int]:
        homes = self.tables.homes.view
        return [int(np.bincount(views[homes == at]).argmax()) for at in range(len(self._labels))]

    def _named(self, draw: Draw) -> Named:
        """Give each cluster of the fit the values of the one that holds most of its members."""

        def holders(view: int, source: int) -> np.ndarray:
            size, labels = len(draw.weights[source]), self._labels[view]
            table = np.bincount(
                labels * size + draw.rows[source], minlength=(labels.max() + 1) * size
            )
            return table.reshape(-1, size).argmax(axis=1)

        weights, theta, numbers = [], [], np.empty(len(self.tables.homes.view), int)
        for view, source in enumerate(self._sources(draw.views)):
            own = holders(
                view, source
            )  # clusters that a draw joins share its weight by their sizes
            sizes = np.bincount(self._labels[view])
            weights.append(draw.weights[source][own] * sizes / np.bincount(own, sizes)[own])
        for at, block in enumerate(draw.blocks):
            numbers[self.program.groups[block.group].features[block.features]] = at
        for cluster in self.tables.clusters:
            block = draw.blocks[
                np.bincount(numbers[cluster.group.features[cluster.features]]).argmax()
            ]
            theta.append(block.theta[holders(cluster.view, block.view)])
        return Named(draw, weights, theta)
