"""The network of Tambuwal and Neagu's deep quantile regression for anomaly detection."""

from collections.abc import Sequence

import keras

from qlstm_tf._common._arguments import check_count, check_counts, check_quantiles, check_share
from qlstm_tf.models._parts import SeededLayers, by_step, compile_model, forecast_count


def build_dqr_ad(
    window: int = 24,
    channels: int = 1,
    *,
    steps: int | None = None,
    quantiles: float | Sequence[float] = (0.1, 0.5, 0.9),
    units: int | Sequence[int] = (64, 16),
    dropout: float = 0.3,
    activation: str = "relu",
    alpha: float = 1.0,
    learning_rate: float = 1e-3,
    seed: int | None = None,
) -> keras.Model:
    """Return compiled LSTMs from `[batch, window, channels]` to `[batch, channels, quantiles]`.

    `MCDropout` at the rate `dropout` stands between the LSTMs, or after a single one, with one mask
    for all time steps. Every prediction is therefore a fresh draw. `steps` is the paper's
    prediction window. The other arguments are those of `build_qlstm`.
    """
    levels = check_quantiles(quantiles)
    sizes = check_counts("units", units)
    rate = check_share("dropout", dropout)
    make = SeededLayers(seed)
    shape = (check_count("window", window), check_count("channels", channels))
    hidden = inputs = keras.Input(shape, name="windows")
    for depth, size in enumerate(sizes):
        inner = depth < len(sizes) - 1
        hidden = make.lstm(
            size, f"lstm_{depth}", activation=activation, alpha=alpha, return_sequences=inner
        )(hidden)
        if inner or len(sizes) == 1:
            noise_shape = (None, 1, size) if inner else None
            hidden = make.dropout(rate, f"dropout_{depth}", noise_shape=noise_shape)(hidden)
    outputs = make.head(levels, forecast_count(channels, steps))(hidden)
    model = keras.Model(inputs, by_step(outputs, steps), name="dqr_ad")
    return compile_model(model, levels, learning_rate)
