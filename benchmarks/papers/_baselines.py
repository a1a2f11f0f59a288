"""The qLSTM paper's rivals, from scikit-learn. Each returns a function from values to flags."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.covariance import EllipticEnvelope
from sklearn.ensemble import IsolationForest
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

Flagger = Callable[[np.ndarray], np.ndarray]
_WINDOW = 24


def isolation_forest(normal: np.ndarray, seed: int) -> Flagger:
    forest = IsolationForest(random_state=seed).fit(normal[:, None])
    return lambda values: forest.predict(values[:, None]) < 0


def elliptic_envelope(normal: np.ndarray, seed: int) -> Flagger:
    # It cannot be fitted where half of the values are equal, so ties are broken.
    jitter = np.random.default_rng(seed).normal(0, 1e-3 * normal.std(), len(normal))
    envelope = EllipticEnvelope(random_state=seed).fit((normal + jitter)[:, None])
    return lambda values: envelope.predict(values[:, None]) < 0


def autoencoder(normal: np.ndarray, seed: int) -> Flagger:
    """Flags the newest row of a window where its error passes that of 98.5% of normal rows."""

    def windows(values: np.ndarray) -> np.ndarray:
        scaled = (values - normal.mean()) / normal.std()
        return sliding_window_view(np.pad(scaled, (_WINDOW - 1, 0), "edge"), _WINDOW)

    def errors(values: np.ndarray) -> np.ndarray:
        return np.abs(network.predict(windows(values)) - windows(values))[:, -1]

    network = MLPRegressor(
        hidden_layer_sizes=(16, 4, 16), learning_rate_init=0.01, max_iter=30, random_state=seed
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(windows(normal), windows(normal))
    limit = np.quantile(errors(normal), 0.985)
    return lambda values: errors(values) > limit


BASELINES = {
    "Isolation Forest": isolation_forest,
    "Elliptic Envelope": elliptic_envelope,
    "Autoencoder": autoencoder,
}
