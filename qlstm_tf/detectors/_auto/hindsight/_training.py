"""What `fit` keeps for judging with hindsight, and the evidence that it starts from."""

from dataclasses import dataclass

import numpy as np

from qlstm_tf.detectors._auto._grades import NOTABLE
from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto._model import Model, of_columns
from qlstm_tf.detectors._auto._part import Part
from qlstm_tf.detectors._auto._series import Series
from qlstm_tf.detectors._auto.evidence import _deviation
from qlstm_tf.detectors._auto.evidence._usual import Sample, Usual
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.precedent._precedent import Precedent
from qlstm_tf.detectors._auto.precedent._ranking import Reference

# A series that is as long as this, or as the training, has a say in what is usual for it.
_ENOUGH_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Hindsight(Part):
    """What `fit` found usual. While it is finding out, the first three are None."""

    deviation: Usual | None
    forecast: Usual | None
    precedent: Precedent | None
    reference: Reference
    screens: bool
    rows: int  # in the training series
    window: int  # rows in the window whose pattern is judged

    def adapts_to(self, rows: int, learns: bool) -> bool:
        return learns and rows >= min(self.rows, _ENOUGH_ROWS)

    def is_training(self, swings: np.ndarray) -> bool:
        """Whether these are the training rows, the last of which are the reference."""
        if self.deviation is None:
            return True
        known = self.reference.swings
        return (
            len(swings) == self.rows
            and np.isclose(swings[-len(known) :], known, atol=FINEST, equal_nan=True).mean() > 0.9
        )


def deviation_sample(
    model: Model, series: Series, normal: Normal, views: list[int] | None = None
) -> Sample:
    """The standard scores, and their means at each longer span, of all views or of these alone."""
    views = views or list(range(len(model.views)))
    readings = of_columns(model.readings, np.take(model.views, views))
    # All that follows works along the rows, which is quickest where they lie together in memory.
    scores = np.asfortranarray(readings.wrapped(series.values - normal.expected) / normal.sigma)
    means = np.empty((*scores.shape, len(_deviation.SPANS)), np.float32, order="F")
    for kind, span in enumerate(_deviation.SPANS):
        means[..., kind] = _deviation.centred(scores, span)
    # A swing that the norm cannot place is on one side of it for long.
    means[..., 1:] *= np.asfortranarray(normal.sighted)[..., None]
    floors = _deviation.floors(readings, model.levels.typical[views], model.learns)
    # A lasting fault may fill too many rows to stand apart from the rest.
    return Sample(means, floors, _deviation.SPANS, np.abs(means[..., -1]) > NOTABLE)
