"""A SIRM's result from draws of its program's sites. The blocks are drawn again given the rest."""

import numpy as np

from inference.engines.given import Given
from inference.sirm.result.draws import Draws, background_series, by_domain, partition_figures
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from ppl_models.data.pairs import Pairs
from ppl_models.errors import InputError
from ppl_models.sirm import collapsed
from ppl_models.sirm.model import SIRM, hyperparameters, likelihood_of, truncation_of

_OTHERS = (
    "sticks",
    "column_sticks",
    "block_probability",
    "block_rate",
    "links",
    "weights",
    *(
        f"{part}_weight_{kind}"
        for part in ("block", "background")
        for kind in ("mean", "precision")
    ),
)


def from_draws(model: SIRM, data: Pairs, given: Given, rng: np.random.Generator) -> SIRMFit:
    """Build the result from the assignments and any learned hyperparameters."""
    settings, likelihood = hyperparameters(model, data), likelihood_of(model, data)
    prefixes = collapsed.PREFIXES[: len(data.domains)]
    learned = [name for name, fixed in settings.items() if fixed is None]
    flags = ["cluster", "relevant"] if model.relevance else ["cluster"]
    given.require([*(prefix + name for prefix in prefixes for name in flags), *learned])
    slots = np.hstack(
        [_slots(model, given, *own) for own in zip(prefixes, data.shape, strict=False)]
    )
    series = {n: given.read(n, () if "alpha" in n else (2,), True).astype(float) for n in learned}

    density, background = np.empty(len(slots)), np.empty((2, len(slots)))
    for at, own in enumerate(slots):
        values, parts = (
            settings | {name: series[name][at] for name in learned},
            by_domain(data, own),
        )
        density[at] = collapsed.log_joint(settings, likelihood, parts, values)
        posteriors = collapsed.block_posteriors(data, likelihood.statistics(parts), values)
        background[:, at] = posteriors[:2, 0, 0]
    if not np.isfinite(density).all():
        raise InputError("Some of these draws have no density under the model. Is it the same one?")

    def site(name: str, drawn: np.ndarray) -> np.ndarray:
        return given.read(name, (), True).astype(float) if name in given else drawn

    for prefix, own in zip(prefixes, by_domain(data, slots), strict=True):
        figures = partition_figures(own, model.relevance)
        series |= {prefix + name: values for name, values in figures.items()}
        if model.relevance:
            name, members = f"{prefix}relevance_prior", figures["n_relevant"]
            a, b = np.asarray(series.get(name, settings[name])).T
            drawn = rng.beta(a + members, b + own.shape[1] - members)
            series[f"{prefix}relevance_probability"] = site(f"{prefix}relevance_probability", drawn)
    if model.relevance:
        drawn = site(f"background_{likelihood.parameter}", likelihood.draw(background, rng))
        series |= background_series(likelihood, slots, drawn)
    series = {n: given.by_chain(v) for n, v in ({"log_density": density} | series).items()}
    draws = Draws(given.by_chain(slots), series)
    return SIRMFit(SIRMSolution.of(model, data, draws, given.progress(series, _OTHERS)))


def _slots(model: SIRM, given: Given, prefix: str, nodes: int) -> np.ndarray:
    slots = given.one_hot(f"{prefix}cluster", (nodes, truncation_of(model))) + 1
    if not model.relevance:
        return slots
    relevant = given.read(f"{prefix}relevant", (nodes,))
    if not np.isin(relevant, (0, 1)).all():
        raise InputError(f"The site '{prefix}relevant' must hold only 0 and 1.")
    return slots * (relevant > 0)
