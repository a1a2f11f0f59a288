"""Export a detector for TensorFlow Serving, and call both signatures as Serving would."""

import numpy as np
import tensorflow as tf

from qlstm_tf import AutoDetector

rng = np.random.default_rng(0)
pressure = 4 + np.sin(np.arange(2400) * np.pi / 24) + rng.normal(0, 0.05, 2400)
normal, live = pressure[:2000], pressure[2000:]
live[350] += 2

detector = AutoDetector(random_state=0).fit(normal)
report = detector.export("models/detector", format="savedmodel")
print(report)

# From here on, nothing needs qlstm_tf.
model = tf.saved_model.load(report.path)
series = model.signatures["serving_default"](values=tf.constant(live[None, :, None]))
print("Alerts in the whole series:", np.flatnonzero(series["alert"][0]))

step = model.signatures["step"]
state = tf.zeros([1, step.structured_outputs["state"].shape[1]])
for row, value in enumerate(live):
    reading = step(values=tf.constant([[value]], tf.float64), state=state)
    state = reading["state"]
    if reading["alert"][0]:
        print(f"Alert at row {row}: {value:.2f}, expected {reading['expected'][0, 0]:.2f}")
