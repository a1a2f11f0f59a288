"""The quantile autoencoder with abnormality accumulation, after Ryu et al."""

from collections.abc import Sequence

import numpy as np

from qlstm_tf._common._arguments import check_choice, check_count, check_counts, check_share
from qlstm_tf.detectors._fitted import TrainingHistory
from qlstm_tf.detectors._paper_detector import PaperDetector, around_median
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.models import build_qae
from qlstm_tf.models._training import Schedule
from qlstm_tf.scoring._bands import network_input
from qlstm_tf.scoring._qae import Reconstruction, accumulate

_EXPLAINED_VARIANCE = 0.9
# Any smaller, and whitening magnifies the rounding that differs from one runtime to the next.
_LEAST_SPREAD = 1e-2
_VALUES_FOR_STATISTICS = 2**22


class QAE(PaperDetector):
    """Scores how badly an autoencoder of quantiles reconstructs a row, or a window of rows.

    The paper has no threshold rule, so `threshold` is "calibrated" or a number.

    Args:
        scoring: "A_r" is the mean squared error of the median, and "A_q" adds the interval's
            widths. "A_nq" is the Mahalanobis distance of both, and "A_nqa" that of all rounds.
        rounds: How often "A_nqa" reconstructs, each time from the last reconstruction.
            The paper takes 3; on its own data, more than one gains little.
        shrinkage: How far the sources' correlations are shrunk towards none; 0 is the paper's.
        quantiles: The interval's lower and upper level.
        window: Rows that are reconstructed together. None takes single rows from four channels
            up, and about 24 values otherwise.
        units: Widths of the encoder's hidden layers, or "paper" for its ten narrowing layers,
            which need `activation="very_leaky_relu"` and about 100 epochs.
        bottleneck: Size of the code. None takes the principal components of 90% of the variance.

    The other parameters are those of `QuantileLSTM`.
    """

    _name = "qae"
    _method_type = Reconstruction
    _has_paper_rule = False
    _learning_rows = 30_000
    _schedule = Schedule(epochs=48, patience=12, min_epoch_steps=16, max_epoch_steps=192)
    scoring: str
    rounds: int
    shrinkage: float
    quantiles: Sequence[float]
    units: int | Sequence[int] | str
    bottleneck: int | None

    def __init__(
        self,
        *,
        scoring: str = "A_nqa",
        rounds: int = 1,
        shrinkage: float = 0.01,
        quantiles: Sequence[float] = (0.3, 0.7),
        window: int | None = None,
        units: int | Sequence[int] | str = (256, 128),
        bottleneck: int | None = None,
        activation: str = "leaky_relu",
        alpha: float = 1.0,
        epochs: int | None = None,
        batch_size: int = 64,
        learning_rate: float = 3e-3,
        false_alarm_rate: float = 1e-3,
        threshold: str | float = "calibrated",
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep_parameters(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("scoring", self.scoring, ("A_r", "A_q", "A_nq", "A_nqa"))
        check_count("rounds", self.rounds)
        check_share("shrinkage", self.shrinkage)
        self._check_optional_counts("bottleneck")

    def _planned_warmup(self, rows: int) -> int:
        # The channels are not known yet, so this is the longest that it can be.
        return self._window(rows, 1) - 1

    def _window(self, rows: int, channels: int) -> int:
        return int(self.window or (1 if channels >= 4 else min(24 // channels, rows // 10)))

    def _fit_method(self, data: TrainingData) -> tuple[Reconstruction, TrainingHistory]:
        window = self._window(data.run_length, data.scaled.shape[1])
        features = window * data.scaled.shape[1]
        inputs, targets = network_input(data.scaled).numpy(), data.targets

        def cut(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return values[rows[:, None] + np.arange(1 - window, 1)].reshape(len(rows), features)

        training, validation = data.split(window - 1, span=window)
        stride = 1 + len(training) * features // _VALUES_FOR_STATISTICS
        sample = cut(data.scaled, training[::stride])
        arguments = {
            "features": features,
            "bottleneck": int(self.bottleneck or _principal_components(sample)),
            "quantiles": around_median(self.quantiles),
            "units": self.units
            if isinstance(self.units, str)
            else check_counts("units", self.units),
        }
        weights, history = self._train(
            data,
            build_qae,
            arguments,
            lambda rows: (cut(inputs, rows), cut(targets, rows)),
            (training, validation),
        )
        return self._with_statistics(weights, window, sample), history

    def _with_statistics(
        self, weights: dict[str, np.ndarray], window: int, sample: np.ndarray
    ) -> Reconstruction:
        rounds = int(self.rounds) if self.scoring == "A_nqa" else 1
        sources = accumulate(weights, sample, self.activation, rounds)[0].numpy()
        mean = sources.mean(axis=0, dtype=float)
        spread = np.maximum(sources.std(axis=0, dtype=float), _LEAST_SPREAD)
        standard = ((sources - mean) / spread).reshape(len(sources), -1)
        variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
        # The floor keeps a singular covariance invertible in float32, with no shrinkage too.
        variances = np.maximum((1 - self.shrinkage) * variances + self.shrinkage, 1e-6)
        found = {"mean": mean, "spread": spread, "whitening": axes / np.sqrt(variances)}
        statistics = {name: array.astype(np.float32) for name, array in found.items()}
        return Reconstruction(weights | statistics, window, self.activation, self.scoring, rounds)


def _principal_components(sample: np.ndarray) -> int:
    centred = sample - sample.mean(axis=0, dtype=float)
    explained = np.cumsum(np.linalg.eigvalsh(centred.T @ centred)[::-1])
    needed = 1 + np.sum(explained < _EXPLAINED_VARIANCE * explained[-1])
    return int(max(1, min(needed, sample.shape[1] - 1)))
