"""A network's quantiles as TensorFlow Probability distributions. Needs the `probability` extra."""

from collections.abc import Sequence
from typing import Any

from qlstm_tf._common._arguments import check_quantiles
from qlstm_tf.errors import InputError

__all__ = ["from_draws", "from_quantiles"]


def from_quantiles(values: Any, quantiles: Sequence[float]) -> Any:
    """Return a `tfp.distributions.Distribution` that passes through the given quantiles.

    The log-odds of its `cdf` are linear between neighbouring quantiles, and the outer two lines
    carry on as exponential tails. So each side has its own scale, and no reading is impossible.

    Args:
        values: `[..., quantiles]`, such as a network's output; the other axes are the batch shape.
            Values that cross are sorted.
        quantiles: At least two levels, in rising order.
    """
    _require_the_extra()
    from qlstm_tf.distributions._piecewise_logistic import PiecewiseLogistic

    return PiecewiseLogistic(*_checked(values, quantiles))


def from_draws(draws: Any, quantiles: Sequence[float]) -> Any:
    """Return the even mixture of `from_quantiles` over the first axis of `[draws, ..., quantiles]`.

    For a network with `MCDropout`, such as `build_dqr_ad`: `[model(inputs) for _ in range(100)]`.
    The mixture is wider where the draws disagree.
    """
    _require_the_extra()
    from qlstm_tf.distributions._mixture import mix_first_axis

    values, levels = _checked(draws, quantiles)
    if values.shape.rank < 2 or values.shape[0] == 0:
        raise InputError(f"draws must be [draws, ..., quantiles], got shape {values.shape}")
    return mix_first_axis(values, levels)


def _require_the_extra() -> None:
    try:
        import tensorflow_probability  # noqa: F401
        import tf_keras  # noqa: F401
    except ModuleNotFoundError as error:
        raise ImportError(
            "distributions need tensorflow-probability and tf-keras: "
            "pip install 'qlstm-tf[probability]'"
        ) from error


def _checked(values: Any, quantiles: Any) -> tuple[Any, tuple[float, ...]]:
    import tensorflow as tf

    levels = check_quantiles(
        tf.get_static_value(quantiles) if tf.is_tensor(quantiles) else quantiles
    )
    if len(levels) < 2:
        raise InputError(f"a distribution needs at least two quantiles, got {quantiles!r}")
    values = tf.convert_to_tensor(values)
    if not values.shape.rank or values.shape[-1] not in (None, len(levels)):
        raise InputError(
            f"the last axis must hold {len(levels)} quantiles, got shape {values.shape}"
        )
    values = tf.ensure_shape(values, [*values.shape[:-1], len(levels)])
    return (values if values.dtype == tf.float64 else tf.cast(values, tf.float32)), levels
