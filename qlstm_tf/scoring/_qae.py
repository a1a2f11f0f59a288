"""QAE: scores from reconstruction errors and interval widths, over several rounds."""

from dataclasses import dataclass

import tensorflow as tf

from qlstm_tf.scoring import _bands as bands
from qlstm_tf.scoring._memory import Memory, is_single
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._networks import Weights, run_qae
from qlstm_tf.scoring._scaling import Rows

_FILLING_ROUNDS = 3
_NO_SCORE = 1e37


def accumulate(
    weights: Weights, values: tf.Tensor, activation: str, rounds: int
) -> tuple[tf.Tensor, tf.Tensor]:
    """Reconstruct `[rows, features]`, then the reconstruction, and so on.

    Returns `[rows, 2 * rounds, features]`, each round's error followed by its width; and the
    first round's quantiles.
    """
    sources, quantiles, median = [], [], values
    for _ in range(rounds):
        quantiles.append(run_qae(weights, bands.network_input(median), activation))
        lower, median, upper = tf.unstack(quantiles[-1], axis=-1)
        sources += [values - median, upper - lower]
    return tf.stack(sources, axis=1), quantiles[0]


@dataclass(frozen=True, eq=False)
class Reconstruction(Method):
    """Beside the network, the weights hold what training showed of the error sources.

    "mean" and "spread" are `[2 * rounds, features]`; "whitening" takes their standardised values
    to uncorrelated ones.
    """

    window: int
    activation: str
    scoring: str
    rounds: int

    @property
    def warmup(self) -> int:
        return self.window - 1

    @property
    def lookahead(self) -> int:
        return self.window - 1

    @property
    def rows_per_call(self) -> int:
        return bands.rows_that_fit(4 * self.weights["mean"].size)

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        channels = rows.scaled.shape[1]
        values, known = (
            tf.reshape(memory.windows(name, part, self.window), [-1, self.window * channels])
            for name, part in (("values", rows.scaled), ("known", rows.observed))
        )
        values = self._without_gaps(values, known)
        sources, quantiles = accumulate(self.weights, values, self.activation, self.rounds)
        standard = (sources - self.weights["mean"]) / self.weights["spread"]
        if self.scoring in ("A_r", "A_q"):
            counted = sources[:, :1] if self.scoring == "A_r" else sources
            score = tf.reduce_mean(tf.square(counted), axis=[1, 2])
        else:
            whitening = self.weights["whitening"]
            white = tf.matmul(tf.reshape(standard, [-1, len(whitening)]), whitening)
            score = tf.reduce_sum(tf.square(white), axis=1)
        # The less that is known, the more of the score comes from the filling.
        score *= tf.square(tf.reduce_mean(known, axis=1))
        errors = tf.reshape(tf.abs(standard[:, 0]) * known, [-1, self.window, channels])
        return Evidence(score, tf.reduce_max(errors, axis=1), quantiles[:, -channels:])

    def _without_gaps(self, values: tf.Tensor, known: tf.Tensor) -> tf.Tensor:
        """Move held-over values to what the network makes of the known ones."""

        def fill(values: tf.Tensor = values) -> tf.Tensor:
            for _ in range(_FILLING_ROUNDS):
                quantiles = run_qae(self.weights, bands.network_input(values), self.activation)
                values = known * values + (1 - known) * quantiles[..., 1]
            return values

        if is_single(values):
            return fill()
        return tf.cond(tf.reduce_min(known) > 0, lambda: values, fill)

    def hindsight(self, rows: Rows, memory: Memory) -> Evidence:
        """A row is only as strange as the most ordinary window that holds it."""
        causal = self.evidence(rows, memory)
        scores = tf.where(tf.reduce_max(rows.observed, axis=1) > 0, causal.score, _NO_SCORE)
        lowest = tf.reduce_min(memory.windows("scores", scores, self.window), axis=1)
        return Evidence(
            tf.where(lowest < _NO_SCORE, lowest, 0.0),
            tf.reduce_min(memory.windows("blame", causal.blame, self.window), axis=1),
            memory.delay("band", causal.band, self.lookahead),
        )
