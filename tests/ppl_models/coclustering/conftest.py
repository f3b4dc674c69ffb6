from tests.inference.coclustering.conftest import fitted, planted

__all__ = ["fitted", "planted"]
