"""Build a quantile forecaster from the Keras parts, train it with `fit`, save it and reload it."""

import keras
import numpy as np

from qlstm_tf.layers import PEFLSTM, QuantileHead
from qlstm_tf.losses import quantile_loss
from qlstm_tf.metrics import BandCoverage
from qlstm_tf.windows import make_windows

keras.utils.set_random_seed(0)
series = np.sin(np.arange(3000) / 5) + np.random.default_rng(0).normal(0, 0.1, 3000)
series[2800] += 2
inputs, targets = make_windows(series, window=12)

quantiles = (0.05, 0.5, 0.95)
model = keras.Sequential([keras.Input((12, 1)), PEFLSTM(16), QuantileHead(quantiles)])
model.compile(keras.optimizers.Adam(0.01), quantile_loss(quantiles), metrics=[BandCoverage()])
model.fit(
    inputs[:2500],
    targets[:2500],
    batch_size=64,
    epochs=10,
    validation_split=0.2,
    callbacks=[keras.callbacks.EarlyStopping(patience=3, restore_best_weights=True)],
    verbose=2,
)
model.save("forecaster.keras")

reloaded = keras.saving.load_model("forecaster.keras")
lower, median, upper = reloaded.predict(inputs[2500:], verbose=0).T
misses = np.abs(targets[2500:, 0] - median) / (upper - lower)
print(f"strangest row: {2500 + 12 + misses.argmax()}")
