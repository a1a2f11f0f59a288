"""The network of Saha et al., "quantile-Long Short Term Memory"."""

from collections.abc import Sequence

import keras

from qlstm_tf._common._arguments import check_choice, check_count, check_counts, check_quantiles
from qlstm_tf.layers._maths import Tensor
from qlstm_tf.layers._rearrange import PickQuantile, StackSorted
from qlstm_tf.losses import log_cosh_loss
from qlstm_tf.models._parts import SeededLayers, by_step, compile_model, forecast_count


def build_qlstm(
    window: int = 24,
    channels: int = 1,
    *,
    steps: int | None = None,
    quantiles: float | Sequence[float] = (0.1, 0.5, 0.9),
    units: int | Sequence[int] = 32,
    activation: str = "pef",
    alpha: float = 1.0,
    form: str = "direct",
    learning_rate: float = 3e-3,
    seed: int | None = None,
) -> keras.Model:
    """Return a compiled LSTM that predicts `[batch, channels, quantiles]`.

    Args:
        window: Time steps in an input.
        channels: Series in an input.
        steps: Predicts this many rows at once, as `[batch, steps, channels, quantiles]`.
        quantiles: The levels, in rising order.
        units: Size of the LSTM layer, or of each layer in a stack.
        activation: "pef", "elliot", "tanh", "sigmoid", "relu", "leaky_relu" or "very_leaky_relu".
        alpha: The value that each PEF's alpha starts from.
        form: "direct" reads `[batch, window, channels]` and learns the next row's quantiles with
            the pinball loss. "window" is the paper's: a network for each quantile, trained with
            log-cosh on the pairs from `windows.quantile_windows`.
        learning_rate: Adam's step size.
        seed: Fixes the starting weights.
    """
    levels = check_quantiles(quantiles)
    sizes = check_counts("units", units)
    shape = (check_count("window", window), check_count("channels", channels))
    forecasts, make = forecast_count(channels, steps), SeededLayers(seed)

    def encode(hidden: Tensor, prefix: str = "") -> Tensor:
        for depth, size in enumerate(sizes):
            hidden = make.lstm(
                size,
                f"{prefix}lstm_{depth}",
                activation=activation,
                alpha=alpha,
                return_sequences=depth < len(sizes) - 1,
            )(hidden)
        return hidden

    if check_choice("form", form, ("direct", "window")) == "direct":
        inputs = keras.Input(shape, name="windows")
        outputs = by_step(make.head(levels, forecasts)(encode(inputs)), steps)
        return compile_model(keras.Model(inputs, outputs, name="qlstm"), levels, learning_rate)

    inputs = keras.Input((*shape, len(levels)), name="windows")
    estimates = []
    for k in range(len(levels)):
        encoded = encode(PickQuantile(k, name=f"q{k}_pick")(inputs), f"q{k}_")
        estimates.append(make.dense(forecasts, f"q{k}_output")(encoded))
    outputs = by_step(StackSorted(name="sorted")(estimates), steps)
    model = keras.Model(inputs, outputs, name="qlstm")
    return compile_model(model, levels, learning_rate, log_cosh_loss())
