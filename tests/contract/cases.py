"""A small fit of every model by every engine."""

import networkx as nx

from inference import CAVI, MCEM, SVI, CollapsedGibbs
from ppl_models import MDGMM, SIRM, MultipleCoClustering, datasets

TABLE = datasets.simulate_table(
    60, 2, continuous=3, categorical=1, separation=9, missing=0.1, seed=0
)[0]
NETWORK = datasets.karate_club()
VIEWS = MultipleCoClustering(max_views=3, max_row_clusters=5, max_column_clusters=5)
QUICK_SVI = SVI(steps=5, starts=2)

CASES = {
    "mdgmm": (MDGMM(2), TABLE, MCEM(starts=2)),
    "sirm": (SIRM(), NETWORK, CollapsedGibbs(draws=20, warmup=10, chains=2)),
    "coclustering": (VIEWS, TABLE, CAVI(starts=2)),
    "mdgmm-svi": (MDGMM(2), TABLE, QUICK_SVI),
    "sirm-svi": (SIRM(truncation=5), NETWORK, QUICK_SVI),
    "coclustering-svi": (VIEWS, TABLE, QUICK_SVI),
}
FORMAT_1 = list(CASES)
CASES |= {
    "sirm-corrected": (SIRM(degree_corrected=True), *CASES["sirm"][1:]),
    "sirm-cavi": (SIRM(), NETWORK, CAVI(starts=2)),
    "mdgmm-gibbs": (MDGMM(2), TABLE, CollapsedGibbs(draws=5, warmup=10, chains=2)),
    "coclustering-gibbs": (VIEWS, TABLE, CollapsedGibbs(draws=5, warmup=10, chains=2)),
}
FORMAT_2 = list(CASES)
CASES |= {"sirm-weighted": (SIRM(weighted=True), nx.karate_club_graph(), CASES["sirm"][2])}


def answers(result):
    """Return what a user asks of a result."""
    found = {"labels": result.labels, "history": result.history}
    if hasattr(result, "predict_links"):
        return found | {"links": result.predict_links([(0, 1), (0, 33)]), "blocks": result.blocks}
    rows = TABLE[:5]
    return found | {"log_prob": result.log_prob(rows), "imputed": result.impute(rows)}
