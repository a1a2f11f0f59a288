"""A model for each of many series, on local processes or a Dask cluster."""

from qlstm_tf._common._lazy import lazy_attributes

_HOMES = {"FleetResult": "_summary", "detect": "_run", "fit": "_run", "model_path": "_names"}
__all__ = sorted(_HOMES)
__getattr__ = lazy_attributes(__name__, _HOMES)
