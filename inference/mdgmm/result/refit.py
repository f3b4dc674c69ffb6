"""What a fit inherits from the one that it started from: numbers and names, and what changed."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from inference.diagnostics.partitions import matching
from inference.diagnostics.traits import figures, title
from inference.mdgmm.result.solution import MDGMMSolution

_MOVED, _NOTABLE = 0.02, 0.1  # a share of a cluster's rows, and standard deviations


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier fit, and the labels that it gives the new table's rows.

    A fit that is ``resumed`` is the same fit with longer chains, so its search is the new one's.
    """

    solution: MDGMMSolution
    labels: np.ndarray
    resumed: bool = False

    @property
    def size(self) -> int:
        """Its number of clusters."""
        return self.solution.probabilities.shape[1]

    def origins(self, labels: np.ndarray) -> np.ndarray:
        """Return the earlier cluster that each of the new ones continues."""
        return matching(labels, self.labels, self.size)

    def order(self, labels: np.ndarray, classes: int) -> np.ndarray:
        """Put new clusters in the earlier order. Known classes come first whatever that was."""
        return np.append(np.arange(classes), classes + np.argsort(self.origins(labels)[classes:]))

    def handed_on(self, new: MDGMMSolution) -> MDGMMSolution:
        """Give a fit the earlier names, where no known class has its own, and its changes."""
        if self.resumed:
            return self._continued(new)
        if new.probabilities.shape[1] != self.size:  # a sampler has changed their number
            return new
        origins, old = self.origins(new.partition()), self.solution.names
        names = {k: old[was] for k, was in enumerate(origins.tolist()) if was in old}
        names = {k: name for k, name in names.items() if name not in new.names.values()}
        changes = tuple(self._change(new, origins, cluster) for cluster in range(len(origins)))
        return replace(new, names=dict(sorted((names | new.names).items())), changes=changes)

    def _continued(self, new: MDGMMSolution) -> MDGMMSolution:
        old = self.solution
        new = replace(new, starts=old.starts, evidence=old.evidence, others=old.others)
        if new.probabilities.shape[1] != self.size:
            return new
        gaps = [finding for finding in old.progress.findings if finding.name == "Separation"]
        return replace(
            new, names=old.names, changes=old.changes, progress=new.progress.noting(*gaps)
        )

    def _change(self, new: MDGMMSolution, origins: np.ndarray, cluster: int) -> str:
        """Compare a cluster's share, its rows, and its most changed column with the earlier one."""
        was, old, labels = origins[cluster], self.solution, new.partition()
        shares = old.portrait.shares[was], new.portrait.shares[cluster]
        said = [] if was == cluster else [f"was cluster {was}"]
        said.append("had {:.0%} of the rows and now has {:.0%}".format(*shares))
        moved = np.bincount(labels, new.data.masses * (self.labels == was), len(origins))
        if moved.sum():
            moved = moved / moved.sum()
            kept = f"keeps {moved[cluster]:.0%} of the rows that the earlier fit would give it"
            moved[cluster] = 0
            lost = f", and {moved.max():.0%} go to cluster {moved.argmax()}"
            said.append(kept + lost if moved.max() >= _MOVED else kept)
        before, after = (
            own.portrait.profiles.query(f"cluster == {k}")
            for own, k in ((old, was), (new, cluster))
        )
        return "; ".join([*said, *_largest_shift(before, after)])


def _largest_shift(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """Name the mean or share that moved most, in the new table's standard deviations."""
    earlier = {(line.column, line.level): line.value for line in before.itertuples()}
    largest, said = _NOTABLE, []
    for line in after.to_dict("records"):
        if (old := earlier.get((line["column"], line["level"]))) is None or not line["effect"]:
            continue
        value, spread = line["value"], (line["value"] - line["overall"]) / line["effect"]
        if (shift := abs(value - old) / spread) > largest:
            ends = figures([old, value], value - old)
            ends = ends if line["level"] is None else [f"{old:.0%}", f"{value:.0%}"]
            name = title(line["column"], line["level"])
            largest, said = shift, [f"{name} went from {ends[0]} to {ends[1]}"]
    return said
