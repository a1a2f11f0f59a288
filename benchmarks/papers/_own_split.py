"""Training a detector's network on a paper's split instead of the detector's own."""

import numpy as np

from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._training_data import TrainingData, scale
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._runner import Runner
from qlstm_tf.scoring._scaling import Scaling


def fit_graph(detector: Detector, values: np.ndarray, validation: np.ndarray, seed: int) -> Graph:
    """Train on the rows that `validation` does not mark; the graph has no threshold."""
    scaling = Scaling.floored(*detector._centre_and_spread(values[~validation]))
    data = TrainingData(*scale(values, scaling), validation, seed, lambda share: None)
    return Graph(scaling, detector._fit_method(data)[0])


def scores_of(graph: Graph, values: np.ndarray, first: int = 0) -> np.ndarray:
    """Score the rows from `first` on."""
    history = values[max(0, first - graph.method.warmup) : first]
    return Runner(graph).run(values[first:], ["score"], history)["score"].astype(float)
