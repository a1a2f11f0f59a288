"""What the operator has said matters."""

from dataclasses import dataclass

from qlstm_tf.detectors._auto._part import Part, Weight


@dataclass(frozen=True, eq=False)
class Controls(Part):
    """Each is by channel."""

    sides: Weight  # [channels, 2]: whether rises count, and whether drops do; neither if given
    min_change: Weight  # in the units of a `Reading`

    @property
    def judged(self) -> Weight:
        return self.sides[:, 0] + self.sides[:, 1] - self.two_sided

    @property
    def two_sided(self) -> Weight:
        """Evidence without a direction counts only where both directions do."""
        return self.sides[:, 0] * self.sides[:, 1]
