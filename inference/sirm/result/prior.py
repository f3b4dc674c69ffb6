"""Draws from the SIRM's prior, by its program, and the prior's density at a posterior draw."""

from typing import Any

import numpy as np
from scipy import stats

from inference.diagnostics.export import PRIOR_DRAWS
from inference.sirm.result.draws import partition_figures
from ppl_models.sirm import collapsed
from ppl_models.sirm.collapsed import PREFIXES, Hyperparameters
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import SIRM, hyperparameters, truncation_of

_MOST_NODES = 5_000_000  # times draws


def prior_draws(
    model: SIRM,
    likelihood: Likelihood,
    sources: np.ndarray,
    targets: np.ndarray,
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Return (draw, ...) values that no relabelling changes, and what they say of some pairs.

    That is their link probabilities, and for a weighted model the weights that links would have.
    """
    import pyro

    from inference.core.isolation import private_pyro
    from ppl_models.sirm.program import Program

    data, settings = likelihood.data, hyperparameters(model, likelihood.data)
    program = pyro.poutine.trace(
        Program(likelihood, model.relevance, truncation_of(model), settings)
    )
    prefixes, found, chances, weights = PREFIXES[: len(data.domains)], [], [], []
    names = [*settings, "background_probability", "background_rate"]
    names += [f"{prefix}relevance_probability" for prefix in prefixes]
    with private_pyro(int(rng.integers(2**62))):
        for _ in range(int(np.clip(_MOST_NODES // data.n_nodes, 20, PRIOR_DRAWS))):
            # The links stay observed, since a whole network from the prior could be dense.
            nodes: Any = program.get_trace(True).nodes
            sites = {
                n: s["value"].numpy()
                for n, s in nodes.items()
                if s["type"] == "sample" and n not in ("links", "weights")
            }
            own, slots = {name: sites[name] for name in names if name in sites}, []
            for prefix in prefixes:
                relevant = sites.get(f"{prefix}relevant", 1)
                slots.append(
                    ((sites[f"{prefix}cluster"].argmax(axis=1) + 1) * relevant).astype(int)
                )
                figures = partition_figures(slots[-1][None], model.relevance)
                own |= {prefix + name: value[0] for name, value in figures.items()}
            values = _by_slot(sites, likelihood.parameter, data.directed)
            if model.weighted:
                moments = [
                    _by_slot(sites, f"weight_{n}", data.directed) for n in ("mean", "precision")
                ]
                pairs = np.column_stack([sources, targets])
                weights.append(likelihood.draw_weights(slots, np.array(moments), pairs, rng))
            chances.append(
                likelihood.chances(values[slots[0][sources], slots[-1][targets]], sources, targets)
            )
            found.append(own)
    series = {name: np.array([own[name] for own in found]) for name in found[0]}
    return series, np.array(chances), np.array(weights)


def _by_slot(sites: dict[str, np.ndarray], name: str, directed: bool) -> np.ndarray:
    blocks = sites[f"block_{name}"]
    blocks = blocks if directed else np.triu(blocks) + np.triu(blocks, 1).T
    return np.pad(blocks, (1, 0), constant_values=float(sites.get(f"background_{name}", 1.0)))


def log_priors(
    model: SIRM,
    likelihood: Likelihood,
    slots: Partition,
    hyper: Hyperparameters,
    values: np.ndarray,
) -> dict[str, float]:
    """Return the log prior of a draw's parts, given its (slot, slot) blocks' values.

    ``cluster`` is that of the whole partition, with the irrelevant set. Only filled blocks count.
    """
    data, sizes = likelihood.data, [np.bincount(own) for own in slots]
    found = {"cluster": collapsed.log_partition(sizes, hyper)}
    for name, fixed in hyperparameters(model, data).items():
        if fixed is None:
            found[name] = collapsed.hyperprior(name, likelihood.corrected).log_prob(hyper[name])
    a, b = collapsed.block_priors(data, values.shape, hyper)[:2]
    if likelihood.corrected:
        densities = stats.gamma.logpdf(values.clip(1e-300), a, scale=1 / b)
    else:
        densities = stats.beta.logpdf(values.clip(1e-300, 1 - 1e-16), a, b)
    blocks = densities[np.ix_(*(1 + np.flatnonzero(sizes[end][1:]) for end in (0, -1)))]
    found[f"block_{likelihood.parameter}"] = float(
        (blocks if data.directed else np.triu(blocks)).sum()
    )
    if model.relevance:
        found[f"background_{likelihood.parameter}"] = float(densities[0, 0])
    return found
