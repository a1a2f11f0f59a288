"""The median rule of the qLSTM paper."""

from collections.abc import Sequence

import numpy as np

from qlstm_tf._common._arguments import check_positive
from qlstm_tf.detectors._fitted import TrainingHistory
from qlstm_tf.detectors._qlstm import QLSTMDetector
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.scoring._qlstm import MedianRule


class MedianLSTM(QLSTMDetector):
    """Scores the error of the forecast median against the errors of the rows around it.

    The score is 1 at `sigmas` standard deviations from their mean, which is where
    `threshold="paper"` starts to flag. Those rows are the `block` before; with `hindsight=True`
    they are the paper's fixed blocks. `block=None` takes the period in the window form, and
    otherwise 150, or less for short series. The other parameters are those of `QuantileLSTM`.
    """

    _name = "median-lstm"
    _method_type = MedianRule
    sigmas: float
    block: int | None

    def __init__(
        self,
        *,
        sigmas: float = 2.0,
        block: int | None = None,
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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_positive("sigmas", self.sigmas)
        self._check_optional_counts("block", least=2)

    def _planned_warmup(self, rows: int) -> int:
        return super()._planned_warmup(rows) + self._block(rows)

    def _block(self, rows: int) -> int:
        usual = min(150, rows // 8) if self.form == "direct" else super()._planned_warmup(rows)
        return int(self.block or max(usual, 2))

    def _fit_method(self, data: TrainingData) -> tuple[MedianRule, TrainingHistory]:
        forecaster, history = self._fit_forecaster(data, (0.5,))
        block = self._block(data.run_length)
        return MedianRule(**forecaster, sigmas=float(self.sigmas), block=block), history
