"""Lets `keras.saving.load_model` find this package's classes after a bare `import qlstm_tf`.

Keras imports no outside module that a saved model names, and importing the classes up front would
load TensorFlow. So once Keras is there, it is given stand-ins that import the class on demand.
"""

from importlib import import_module
from types import ModuleType
from typing import Any

import wrapt

_HOMES = {
    "PEF": "layers",
    "PEFLSTM": "layers",
    "PEFLSTMCell": "layers",
    "MCDropout": "layers",
    "QuantileHead": "layers",
    "Elliot": "layers._elliot",
    "PickQuantile": "layers._rearrange",
    "StackSorted": "layers._rearrange",
    "_QuantileLoss": "losses",
    "_LogCoshLoss": "losses",
    "BandCoverage": "models._metrics",
    "BandWidth": "models._metrics",
}


class _StandIn:
    def __init__(self, name: str) -> None:
        self._name = name

    def from_config(self, config: dict[str, Any]) -> Any:
        home = import_module(f"qlstm_tf.{_HOMES[self._name]}")
        return getattr(home, self._name).from_config(config)


def _add_stand_ins(keras: ModuleType) -> None:
    known = keras.saving.get_custom_objects()
    for name in _HOMES:
        known.setdefault(f"qlstm_tf>{name.lstrip('_')}", _StandIn(name))


wrapt.register_post_import_hook(_add_stand_ins, "keras")
