"""Draws that the user's own inference made: how they are read, and how they are judged."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from inference.core.solution import Progress
from inference.diagnostics.chains import judge
from inference.diagnostics.findings import Finding
from inference.text import plural
from ppl_models.errors import InputError, listing


class Given:
    """Some sites' (chain, draw, ...) values. It remembers which have been read."""

    def __init__(self, draws: Any) -> None:
        if not isinstance(draws, Mapping) or not len(draws):
            raise InputError(
                "draws must be a dict of the program's sites, each (chain, draw, ...), "
                f"not {'an empty one' if isinstance(draws, Mapping) else type(draws).__name__}."
            )
        self._draws, self._read = draws, set[str]()
        self.lead: tuple[int, ...] = ()

    def __contains__(self, name: str) -> bool:
        return name in self._draws

    def require(self, names: Collection[str]) -> None:
        """Refuse draws that lack any of some sites."""
        if absent := [name for name in names if name not in self]:
            raise InputError(
                f"The draws lack the sites {listing(absent, 12)}, which this model's program has. "
                "They must come from the same model and data."
            )

    def read(self, name: str, shape: tuple[int, ...], positive: bool = False) -> np.ndarray:
        """Return a site as (draw, *shape), through the chains. Axes of size 1 may be absent."""
        self.require([name])
        value = self._draws[name]
        try:
            value = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        except ValueError as error:
            raise InputError(
                f"The site {name!r} is not one array. Give all its chains the same length."
            ) from error
        if value.ndim < 2 or _squeezed(value.shape[2:]) != _squeezed(shape) or not value.size:
            advice = "The draws must come from the same model and data."
            if _squeezed(value.shape[1:]) == _squeezed(shape) and value.size:
                advice = "From Pyro's MCMC, take get_samples(group_by_chain=True)."
            raise InputError(
                f"The site {name!r} has the shape {value.shape}, and needs (chain, draw) and then "
                f"{shape}. {advice}"
            )
        self.lead = self.lead or value.shape[:2]
        if value.shape[:2] != self.lead:
            raise InputError(
                f"The site {name!r} has {value.shape[:2]} chains and draws, but others {self.lead}."
            )
        if value.dtype.kind not in "biuf" or not np.isfinite(value).all():
            raise InputError(f"The site {name!r} has a value that is not a finite number.")
        if positive and (value < 0).any():
            raise InputError(f"The site {name!r} has a negative value. Is it still unconstrained?")
        self._read.add(name)
        return value.reshape(-1, *shape)

    def one_hot(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """Return the position of the 1 along a site's last axis."""
        value = self.read(name, shape)
        if not ((value.sum(axis=-1) == 1) & (value.max(axis=-1) == 1)).all():
            raise InputError(f"The site {name!r} must be one-hot, as the program draws it.")
        return value.argmax(axis=-1).astype(np.int16)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Invert the joining of the chains."""
        return values.reshape(*self.lead, *values.shape[1:])

    def foreign(self, ours: Collection[str]) -> list[str]:
        """Return the sites that have not been read, and are not the library's either."""
        return [name for name in self._draws if name not in self._read and name not in ours]

    def progress(self, series: Mapping[str, np.ndarray], ours: Collection[str]) -> Progress:
        """Judge label-free (chain, draw) series, of which the first is the objective.

        ``ours`` names the sites and figures that the library's own programs and results have.
        """
        quantities = {name: own for name, own in series.items() if own.ndim == 2}
        converged, findings = judge(quantities, "Run your sampler for longer.")
        length = f"{plural(self.lead[0], 'chain')} of {plural(self.lead[1], 'draw')} were given"
        findings.append(Finding("Length", length))
        if foreign := self.foreign([*series, *ours]):
            value = f"{listing(foreign)}, which the library's own program lacks"
            findings.append(Finding("Not kept", value))
        chain, step = np.indices(self.lead).reshape(2, -1)
        objective = next(iter(series.values())).ravel()
        history = pd.DataFrame({"chain": chain, "step": step, "objective": objective})
        return Progress(history, converged, tuple(findings))


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size != 1]
