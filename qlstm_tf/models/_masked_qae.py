"""A quantile autoencoder that fills in the channels hidden from it."""

from collections.abc import Sequence

import keras
from keras import ops

from qlstm_tf._common._arguments import (
    ACTIVATIONS,
    check_choice,
    check_count,
    check_counts,
    check_quantiles,
    check_share,
)
from qlstm_tf.models._parts import SeededLayers, activation_layer, compile_model


def build_masked_qae(
    channels: int,
    features: int | None = None,
    *,
    quantiles: float | Sequence[float] = (0.1, 0.5, 0.9),
    units: int | Sequence[int] = (128, 128),
    dropout: float = 0.1,
    activation: str = "pef",
    alpha: float = 1.0,
    learning_rate: float = 3e-3,
    seed: int | None = None,
) -> keras.Model:
    """Return a compiled network from `[rows, hidden]` to `[batch, channels, quantiles]`.

    `rows` is `[batch, channels]`, and `hidden` a bool mask of that shape. Nothing of a hidden
    channel reaches the output, so its quantiles say what the other channels expect of it. A channel
    with a NaN counts as hidden. Only hidden channels are trained, so read no other outputs.

    Train it with `model.fit(windows.masked_dataset(rows))`, which draws the masks.

    Args:
        channels: Series in a row.
        features: Makes `rows` `[batch, channels, features]`: each channel's value, and then
            whatever else describes that channel, such as its fading means.
        units: Widths of the hidden layers. A linear path around them carries the quantiles beyond
            the range of the training rows.
        dropout: The rate after each hidden layer. `predict` drops nothing, and
            `model(inputs, training=True)` is one draw.

    The other arguments are those of `build_qlstm`.
    """
    levels = check_quantiles(quantiles)
    channels = check_count("channels", channels)
    shape = (channels,) if features is None else (channels, check_count("features", features))
    rate = check_share("dropout", dropout)
    check_choice("activation", activation, ACTIVATIONS)
    make = SeededLayers(seed)

    rows = keras.Input(shape, name="rows")
    hidden = keras.Input((channels,), dtype="bool", name="hidden")
    described = ops.expand_dims(rows, -1) if features is None else rows
    unseen = ops.logical_or(hidden, ops.any(ops.isnan(described), axis=-1))
    visible = ops.where(ops.expand_dims(unseen, -1), 0.0, described)
    visible = keras.layers.Flatten(name="visible")(visible)

    code = keras.layers.Concatenate(name="with_mask")([visible, ops.cast(unseen, rows.dtype)])
    for depth, width in enumerate(check_counts("units", units)):
        code = make.dense(width, f"dense_{depth}")(code)
        code = activation_layer(activation, alpha, f"activation_{depth}")(code)
        code = make.training_dropout(rate, f"dropout_{depth}")(code)

    linear = keras.layers.Dense(channels, use_bias=False, kernel_initializer="zeros", name="linear")
    # Added flat, as Keras would broadcast it with an op that TFLite fails to convert.
    shift = ops.repeat(linear(visible), len(levels), axis=1)
    total = keras.layers.Flatten()(make.head(levels, channels)(code)) + shift
    outputs = keras.layers.Reshape((channels, len(levels)), name="quantiles")(total)
    model = keras.Model([rows, hidden], outputs, name="masked_qae")
    return compile_model(model, levels, learning_rate)
