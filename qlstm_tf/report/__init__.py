"""Pictures of a result and of training: an offline HTML report, and Matplotlib figures."""

from qlstm_tf._common._lazy import lazy_attributes

_HOMES = {
    "plot_alpha": "_training",
    "plot_loss": "_training",
    "plot_result": "_plot",
    "write_report": "_html",
}
__all__ = sorted(_HOMES)
__getattr__ = lazy_attributes(__name__, _HOMES)
