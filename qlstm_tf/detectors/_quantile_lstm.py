"""The band rule of the qLSTM paper."""

from collections.abc import Sequence

import numpy as np

from qlstm_tf.detectors._fitted import TrainingHistory
from qlstm_tf.detectors._paper_detector import around_median
from qlstm_tf.detectors._qlstm import QLSTMDetector
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.scoring._qlstm import QuantileRule


class QuantileLSTM(QLSTMDetector):
    """Scores how far a value lies from the forecast median; 1 is the edge of the forecast band.

    `threshold="paper"` flags every value outside the band. With several channels, the score is
    that of the worst. `Detector` describes the parameters that all detectors share.

    Args:
        quantiles: The band's lower and upper level.
        form: "direct" forecasts the next value's quantiles from `window` values. "window" is the
            paper's: it forecasts a period's sample quantiles from those of its `windows` parts.
        window: Rows in the input, or in one part. None takes 24 or 50, and less for short series.
        windows: Parts of a period; only the window form reads it.
        units: Size of the LSTM, or of each in a stack.
        activation: "pef", "elliot", "tanh", "sigmoid", "relu", "leaky_relu" or "very_leaky_relu".
        alpha: The value that each PEF's alpha starts from.
        epochs: None trains for a bounded time and stops early. A number makes that many whole
            passes at a constant learning rate. The best epoch's weights are kept either way.
        batch_size: Examples in a training step.
        learning_rate: Adam's step size.
    """

    _name = "quantile-lstm"
    _method_type = QuantileRule
    quantiles: Sequence[float]

    def __init__(
        self,
        *,
        quantiles: Sequence[float] = (0.1, 0.9),
        form: str = "direct",
        window: int | None = None,
        windows: int = 3,
        units: int | Sequence[int] = 16,
        activation: str = "pef",
        alpha: float = 1.0,
        epochs: int | None = None,
        batch_size: int = 64,
        learning_rate: float = 1e-2,
        false_alarm_rate: float = 1e-3,
        threshold: str | float = "calibrated",
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep_parameters(locals())

    def _fit_method(self, data: TrainingData) -> tuple[QuantileRule, TrainingHistory]:
        forecaster, history = self._fit_forecaster(data, around_median(self.quantiles))
        return QuantileRule(**forecaster), history
