"""The default detector."""

import numpy as np

from qlstm_tf._arguments import check_count
from qlstm_tf.detectors._auto._gauging import gauge
from qlstm_tf.detectors._auto._learning import learn
from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._fitted import TrainingHistory
from qlstm_tf.detectors._period import Rhythm, find_rhythm
from qlstm_tf.detectors._screening import without_faults
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._auto._measures import Scales
from qlstm_tf.scoring._auto._method import AutoMethod
from qlstm_tf.scoring._auto._windows import POINTS

_RECENT_LAGS = 32
_WINDOWS_IN_TRAINING = 5


class AutoDetector(Detector):
    """Weighs a quantile forecast, the level and the shape of windows, at several time scales.

    A score near 0 is as usual, and about 1 is one normal row in a hundred.

    Args:
        period: Rows in one cycle, or 0 for none. By default it is found from the data, up to 400.
        window: Rows in the long window, rounded to a multiple of 32. By default two periods.
        screen: Whether `fit` sets aside gross faults in its data. Turn it off if rare, large and
            irregular bursts are known to be normal.

    The other parameters are those of every `Detector`; there is no "paper" threshold.
    """

    _name = "auto"
    _method_type = AutoMethod
    # Reached only after training on a constant: a tenth of the usual variation is no anomaly.
    _least_threshold = 0.1
    _learning_rows = 4_000
    _trains_network = True

    def __init__(
        self,
        *,
        period: int | None = None,
        window: int | None = None,
        screen: bool = True,
        false_alarm_rate: float = 1e-3,
        threshold: str | float = "calibrated",
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self.period = period
        self.window = window
        self.screen = screen
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.random_state = random_state
        self.verbose = verbose

    @property
    def window_(self) -> int:
        """Rows in the long window."""
        return self._method.lookahead

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.period is not None:
            check_count("period", self.period, 0)
        if self.window is not None:
            check_count("window", self.window, POINTS)
        if not isinstance(self.screen, bool | np.bool_):
            raise InputError(f"screen must be True or False, got {self.screen!r}")

    def _fewest_rows(self) -> int:
        return max(150, 3 * (self.window or 0), 2 * (self.period or 0))

    def _planned_warmup(self, rows: int) -> int:
        return POINTS

    def _screen(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normal = without_faults(values) if self.screen else values
        return normal, normal

    def _fit_method(self, data: TrainingData) -> tuple[AutoMethod, TrainingHistory]:
        scales = self._choose_scales(data.scaled)
        learned = learn(data, scales, self._trains_network)
        weights = gauge(data, scales, learned)
        return AutoMethod(weights, scales.lags, scales.stride, scales.cycle), learned.history

    def _choose_scales(self, scaled: np.ndarray) -> Scales:
        rows = len(scaled)
        if self.period is None:
            found = sorted(rhythm for rhythm in map(find_rhythm, scaled.T) if rhythm.period)
            period, cycle = found[len(found) // 2] if found else Rhythm(0, 0)
        else:
            period = cycle = int(self.period)

        lags = set(range(1, min(_RECENT_LAGS, rows // 12) + 1))
        if period and rows > 2.5 * period:
            lags |= set(range(max(period - 2, 1), period + 4))
        if self.window is None:
            stride = min(
                max(round(2 * period / POINTS), 2), rows // (_WINDOWS_IN_TRAINING * POINTS)
            )
        else:
            stride = round(self.window / POINTS)
        if cycle:
            # A window must not be compared with rows that it holds itself.
            cycle *= -(-POINTS // cycle)
        return Scales(tuple(sorted(lags)), max(stride, 1), cycle)
