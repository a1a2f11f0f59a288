"""What a detection method contributes to the scoring graph."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Rows


class Evidence(NamedTuple):
    """A method's verdict on each row. Every value is finite, also in gaps and the warm-up."""

    score: tf.Tensor  # [rows], not negative, higher is stranger
    blame: tf.Tensor  # [rows, channels], highest for the channel most to blame
    band: tf.Tensor  # [rows, channels, 3]: lower, expected and upper, scaled
    # [rows, n], not negative, 1 at their highest in training: alerts keep records of these, as
    # they do of the score.
    signals: tf.Tensor | None = None


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A fitted method. Subclasses add fields that JSON can hold; all go into the model file."""

    weights: dict[str, np.ndarray]

    @property
    @abstractmethod
    def warmup(self) -> int:
        """How many rows come before the first that can be scored."""

    @property
    def lookahead(self) -> int:
        """How many later rows `hindsight` reads; 0 if the method has no use for them."""
        return 0

    @property
    def rows_per_call(self) -> int:
        """How many rows to score at once, such that memory stays small."""
        return 8192

    @abstractmethod
    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        """Judge each row from itself and earlier ones, in ops that TFLite has built in."""

    def hindsight(self, rows: Rows, memory: Memory) -> Evidence:
        """Judge the row `lookahead` steps before each row. Never exported, so any op will do."""
        return self.evidence(rows, memory)
