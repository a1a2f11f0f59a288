"""Reading tables of measurements from the files that people have."""

from qlstm_tf._common._lazy import lazy_attributes

_HOMES = {"read_groups": "_read", "read_table": "_read"}
__all__ = sorted(_HOMES)
__getattr__ = lazy_attributes(__name__, _HOMES)
