"""The network of Ryu et al., "Quantile Autoencoder With Abnormality Accumulation"."""

from collections.abc import Sequence

import keras
import numpy as np

from qlstm_tf._common._arguments import (
    ACTIVATIONS,
    check_choice,
    check_count,
    check_counts,
    check_quantiles,
)
from qlstm_tf.models._parts import SeededLayers, activation_layer, compile_model

_PAPER_DEPTH = 10


def build_qae(
    features: int,
    bottleneck: int | None = None,
    *,
    quantiles: float | Sequence[float] = (0.3, 0.5, 0.7),
    units: int | Sequence[int] | str = (128, 64),
    activation: str = "leaky_relu",
    alpha: float = 1.0,
    learning_rate: float = 1e-3,
    seed: int | None = None,
) -> keras.Model:
    """Return a compiled autoencoder from `[batch, features]` to `[batch, features, quantiles]`.

    Train it with `model.fit(rows, rows)`.

    Args:
        features: Values in a row.
        bottleneck: Size of the code, which has no activation; by default a third of `features`.
        units: Widths of the encoder's hidden layers, which the decoder mirrors; or "paper", for
            ten layers a side that narrow evenly to the bottleneck. So deep a stack learns well only
            with `activation="very_leaky_relu"`.

    The other arguments are those of `build_qlstm`.
    """
    levels = check_quantiles(quantiles)
    features = check_count("features", features)
    code = max(1, features // 3) if bottleneck is None else check_count("bottleneck", bottleneck)
    check_choice("activation", activation, ACTIVATIONS)
    if isinstance(units, str):
        check_choice("units", units, ("paper",))
        units = np.linspace(features, code, _PAPER_DEPTH + 1)[1:-1].round().astype(int).tolist()
    widths = check_counts("units", units)

    make = SeededLayers(seed)
    hidden = inputs = keras.Input((features,), name="rows")
    for depth, width in enumerate((*widths, code, *reversed(widths))):
        hidden = make.dense(width, f"dense_{depth}", deep=len(widths) > 3)(hidden)
        if depth != len(widths):
            hidden = activation_layer(activation, alpha, f"activation_{depth}")(hidden)
    model = keras.Model(inputs, make.head(levels, features)(hidden), name="qae")
    return compile_model(model, levels, learning_rate)
