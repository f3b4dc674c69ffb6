"""Answers for a Dask DataFrame, which are made lazily and one partition at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from inference.core.result import AnyFit, solution_of
from ppl_models.data.shards import as_frame, is_dask
from ppl_models.data.table import shards_of

Method = TypeVar("Method", bound=Callable[..., Any])


def by_partition(method: Method) -> Method:
    """Let a result's method of some new rows take a Dask DataFrame too.

    Given no rows, a fit of a Dask frame answers for that frame.
    """

    @wraps(method)
    def answer(result: Any, *arguments: Any, **options: Any) -> Any:
        frame: Any = arguments[0] if arguments else options.get("frame")
        frame = solution_of(result).source if frame is None else frame
        if shards_of(frame) is not None:
            frame = frame.frame
        if not is_dask(frame):
            return method(result, *arguments, **options)
        import dask
        from dask.dataframe.dispatch import make_meta

        options.pop("frame", None)
        frame, data = as_frame(frame), solution_of(result).data
        empty = data.schema.frame_of(make_meta(frame))  # an absent column is refused at once
        data.schema.roles.encode(empty)  # and so is an absent covariate
        meta = (
            method(result, data.take(np.flatnonzero(data.copies)[:1]).with_covariates, **options)
            .iloc[:0]
            .set_axis(empty.index)
        )
        shared = dask.delayed(without_source(result), traverse=False)  # once in the whole graph
        names = dict.fromkeys([*data.schema.sources, *data.schema.names])
        used = frame[[name for name in names if name in frame.columns]]  # the others stay unread
        return used.map_partitions(_answer, shared, method.__name__, options, meta, meta=meta)

    return cast(Method, answer)


def without_source(result: AnyFit) -> AnyFit:
    """Return a fit that a worker can be sent."""
    return type(result)(replace(solution_of(result), source=None))


def _answer(rows: pd.DataFrame, result: Any, name: str, options: dict[str, Any], empty: Any) -> Any:
    return getattr(result, name)(rows, **options) if len(rows) else empty.set_axis(rows.index)
