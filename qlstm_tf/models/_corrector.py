"""The small PEF-LSTM that AutoDetector puts on top of its autoregression."""

import keras

from qlstm_tf.models._parts import SeededLayers, compile_model

_QUANTILES = (0.1, 0.5, 0.9)


def build_corrector(steps: int, features: int, units: int, seed: int | None = None) -> keras.Model:
    """Return a model from `[batch, steps, features]` to `[batch, 1, 3]` quantiles of one error."""
    make = SeededLayers(seed)
    inputs = keras.Input((steps, features), name="windows")
    outputs = make.head(_QUANTILES, 1)(make.lstm(units, "lstm_0")(inputs))
    return compile_model(keras.Model(inputs, outputs, name="forecaster"), _QUANTILES, 1e-2)
