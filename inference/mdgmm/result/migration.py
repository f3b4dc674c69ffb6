"""Brings an MDGMM that was saved in format 2 to format 3, with the priors that it had."""

from typing import Any

_LAYERS = ("continuous", "discrete", "tail", "factors")


def to_format_3(tree: Any) -> Any:
    """Rewrite a fit's JSON tree.

    Format 2 had fixed priors. Its factor mixture was a layered model with a ``shrinkage``, which
    was the variance of an idle factor's loadings in units of 0.5 squared.
    """
    tag, fit = tree["record"]
    for name in ("model", "started") if tag == "mdgmm fit" else ():
        model, scales = fit[name]["record"][1], {"offset_scale": 5.0, "loading_scale": 2.0}
        if (shrinkage := model.pop("shrinkage", None)) is not None:
            clusters, axes = model["tail"]["tuple"][0]["tuple"]
            model["common_factors"] = axes - (clusters - 1)
            model["shown"] = {"tuple": [model[layer] for layer in _LAYERS]}
            scales = {"offset_scale": 1.4, "loading_scale": 0.5 * shrinkage**0.5}
        scales |= {"weight_concentration": 2.0, "mean_scale": 5.0, "intercept_scale": 10.0}
        scales |= {"noise_scale": 0.1, "covariate_scale": 2.5, "rate_scale": 10.0}
        if model["regularised"]:
            model["priors"] = {"record": ["mdgmm priors", scales]}
    return tree
