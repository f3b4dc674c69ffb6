"""Turns any engine's parameters into the MDGMM's result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import Score, Verdict, bic
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.predictor import Predictor
from inference.mdgmm.result import classical
from inference.mdgmm.result.alternatives import Alternative
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.names import class_names, usual_order
from inference.mdgmm.result.refit import Earlier
from inference.mdgmm.result.solution import MDGMMSolution
from inference.mdgmm.sample import Sample
from inference.mdgmm.selection import DISTINCT, distinct, has_gaps
from inference.mdgmm.starts.partitions import Partitions
from ppl_models.data.cells import Cells
from ppl_models.errors import listing, show
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import MDGMM, Structure, structure_of, with_sizes
from ppl_models.model import revised

_SEARCH_ROWS = 2000
_LEAST_WORTH = 0.1  # effective rows, for each row
_TOO_SURE = " The probabilities ignore doubt about the parameters, and so are too sure."
_SAMPLE = " To allow for it, use CollapsedGibbs."


@dataclass(frozen=True, eq=False)
class Search:
    """What MCEM's search found, from which every engine's result is built.

    Attributes:
        started: The model, with the sizes that the search began with.
        rows: The rows on which it compared modes.
        alone: The score of one cluster on them.
        starts: `MDGMMFit.stability`.
        evidence: `MDGMMFit.evidence`, before the fit takes the place of its own size's line.
        others: The modes that are its alternatives.
        engine: The ``repr`` of the MCEM that found them.
        earlier: The fit that the search set out from.
    """

    started: MDGMM
    cells: Cells
    mode: Estimate
    partitions: Partitions
    rows: Distinct
    alone: Score
    starts: pd.DataFrame | None
    evidence: pd.DataFrame | None
    others: tuple[tuple[Estimate, Progress], ...]
    engine: str
    earlier: Earlier | None = None

    @classmethod
    def about(
        cls, model: MDGMM, cells: Cells, mode: Estimate, rng: np.random.Generator
    ) -> "Search":
        """Stand in for the search, where a mode comes from elsewhere."""
        encoding, copies = mode.model.encoding, cells.expanded
        design = encoding.design(copies.take(rng.permutation(len(copies))[:_SEARCH_ROWS]))
        rows = Partitions.of(encoding, design, mode.model.n_clusters, rng), Distinct.of(design)
        return cls(model, cells, mode, *rows, Score(), None, None, (), "")

    @property
    def model(self) -> MDGMM:
        """The model with the architecture that the search chose."""
        return self._sized(self.mode)

    def numbered(self) -> "Search":
        """Return this search with its mode's clusters already numbered as a fit's would be."""
        order = self._order(Predictor(self.mode).probabilities(self.cells))
        return replace(self, mode=self.mode.reported(order))

    def fit(
        self,
        estimate: Estimate,
        progress: Progress,
        sample: Callable[[np.ndarray], Sample] | None = None,
        renumber: bool = True,
    ) -> MDGMMFit:
        """Label the rows, number the clusters, and judge their gaps.

        A sampler's ``sample`` gives its draws with their clusters in some order. A subclass's own
        values may follow the clusters' numbers, and then they must not ``renumber``.
        """
        cells, size, evidence = self.cells, estimate.model.n_clusters, self.evidence
        predictor = Predictor(estimate)
        judge = sample(np.arange(size)).average(predictor) if sample else predictor
        probabilities = judge.probabilities(cells)
        verdict = Verdict.of(estimate, self.rows, self.alone)
        if evidence is not None and estimate is not self.mode:
            evidence = evidence.copy()
            for name, value in evidence_line(estimate, cells, verdict).items():
                evidence.loc[size, name] = value
        order = self._order(probabilities) if renumber else np.arange(size)
        probabilities = probabilities[:, order]
        sure = float(np.average(probabilities.max(axis=1), weights=cells.masses))
        samples = cells.weights is None and self.started.regularised
        doubt, gaps = _TOO_SURE + _SAMPLE if samples else _TOO_SURE, []
        if isinstance(estimate, MixtureEstimate) and estimate.model.classical:
            gaps = classical.findings(estimate.reported(order), cells, probabilities)
        elif size > 1 and self.alone.stages:  # Ctrl-C can come before the fit of one cluster
            gaps = [
                _separation(
                    verdict, estimate.model, sure, "" if sample else doubt, evidence is not None
                )
            ]
        elif size == 1 and evidence is not None:
            advice = (
                "no clusters stand out from a continuum. To cut it into segments, take an "
                "alternative, or give n_clusters=3"
            )
            gaps = [Finding("Separation", f"{advice} or as many as you can use")]
        findings = (*progress.findings, *gaps, *_findings(self.started, cells, probabilities))
        solution = MDGMMSolution(
            model=self.model,
            data=cells,
            progress=replace(progress, findings=findings),
            sites=estimate.reported(order).sites(),
            probabilities=probabilities,
            started=self.started,
            starts=self.starts,
            evidence=evidence,
            sample=sample(order) if sample else None,
            others=tuple(self._alternative(*own) for own in self.others),
            names=class_names(cells),
        )
        return MDGMMFit(self.earlier.handed_on(solution) if self.earlier else solution)

    def _order(self, probabilities: np.ndarray) -> np.ndarray:
        if self.earlier is None or self.earlier.size != probabilities.shape[1]:
            return usual_order(probabilities, self.cells)
        classes = len(self.cells.schema.roles.classes)
        return self.earlier.order(probabilities.argmax(axis=1), classes)

    def _sized(self, estimate: Estimate) -> MDGMM:
        return revised(with_sizes(self.started, estimate.model), prune=False)

    def _alternative(self, estimate: Estimate, progress: Progress) -> Alternative:
        if self.alone.stages:
            verdict = Verdict.of(estimate, self.rows, self.alone)
            progress = progress.noting(
                _separation(verdict, estimate.model, verdict.sure, _TOO_SURE)
            )
        return Alternative(
            self._sized(estimate), _reported(estimate).sites(), progress, self.engine
        )


def evidence_line(estimate: Estimate, cells: Cells, verdict: Verdict) -> dict[str, float]:
    """Return a line of `MDGMMFit.evidence`, with the figures that the fit's summary gives."""
    likelihood, model = Predictor(_reported(estimate)).log_likelihood(cells)[0], estimate.model
    has_rival = not (isinstance(model, FactorMixture) and model.classical)
    return {
        "log_likelihood": likelihood,
        "parameters": estimate.model.n_parameters,
        "bic": bic(likelihood, estimate.model.n_parameters, cells.masses.sum()),
        "confusion": verdict.score.confusion,
        "distinct": distinct(verdict) if has_rival else verdict.score.confusion <= DISTINCT,
    }


def _reported(estimate: Estimate) -> Estimate:
    return estimate.reported(np.arange(estimate.model.n_clusters))


def _separation(
    verdict: Verdict, model: Structure, sure: float, doubt: str, chosen: bool = False
) -> Finding:
    top = f"a row's likeliest cluster has probability {sure:.2f} on average"
    if distinct(verdict):
        gain = f"they gain {verdict.surplus / verdict.rows:.2f} nats a row on one cluster"
        if verdict.split and verdict.surplus <= verdict.chance:
            gain = "even a fit of one cluster puts the rows in separate heaps"
        return Finding("Separation", f"the clusters have real gaps: {gain}, and {top}", True)
    value = "the clusters have no real gaps: they fit no better than one continuum"
    advice = "Read them as segments of a continuum, not as natural groups."
    if has_gaps(verdict):
        lost = f"one loses {verdict.score.confusion:.0%} of its rows to others"
        value = f"some clusters overlap: {lost}, and {top}"
    elif chosen:
        value = "classes and a continuum fit this table alike, and these are the classes"
        advice = "The data cannot say whether they are natural groups or segments."
    elif isinstance(model, FactorMixture) and not model.common_factors:
        doubt = " Latent classes ignore what the columns share, and so are too sure of a row."
    return Finding("Separation", value, False, advice + doubt)


def _findings(model: MDGMM, cells: Cells, probabilities: np.ndarray) -> list[Finding]:
    size, findings = probabilities.shape[1], []
    if model.separation:
        value = "separation pulls the clusters apart, so their probabilities are too sure"
        findings.append(
            Finding("Penalty", value, False, "Leave it out for honest ones.", warns=True)
        )
    if (used := len(np.unique(probabilities.argmax(axis=1)))) < size:
        value = f"only {used} of {size} are the likeliest for any row"
        findings.append(Finding("Clusters in use", value, False, "Lower n_clusters.", warns=True))
    if cells.weights is not None:
        worth = cells.masses.sum()
        value = f"the {cells.copies.sum():,} weighted rows are worth {worth:,.0f} equal ones"
        few = worth < _LEAST_WORTH * cells.copies @ (cells.weights > 0)
        advice = "A few rows carry most of the weight. Check the largest weights, or cap them."
        findings.append(Finding("Weights", value, False if few else None, advice, warns=True))
    if cells.covariates is not None and (gaps := np.isnan(cells.covariates).any(axis=1)).any():
        value = f"{gaps.sum():,} of the {len(cells):,} rows lack one, so they were not fitted"
        findings.append(Finding("Covariates", f"{value}. They are labelled as if at its mean"))
    names = cells.schema.names
    for column, originals in structure_of(model).encoding.muted.items():
        if not originals:
            value = (
                f"{show(names[column])} is independent of the other columns, and its shape could "
            )
            value += "pass for clusters, so it is not clustered on"
            findings.append(Finding("Muted", f"{value} (mute=False keeps it in)"))
            continue
        own, first = (len(cells.schema.columns[at].levels) for at in (column, originals[0]))
        verb = "implies" if own > first > 0 else "repeats"
        value = f"{show(names[column])} {verb} {listing(names[originals])}, and is not clustered on"
        findings.append(Finding("Muted", f"{value} (mute=False keeps it in)"))
    return findings
