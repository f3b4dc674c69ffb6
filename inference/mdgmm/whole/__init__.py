"""EM on every row of a Dask frame, whose partitions return only sums."""
