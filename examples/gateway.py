"""Export a TFLite bundle, and score readings as a gateway does, across a restart."""

import sys

import numpy as np

from qlstm_tf import AutoDetector

rng = np.random.default_rng(0)
flow = 30 + 5 * np.sin(np.arange(2400) * np.pi / 30) + rng.normal(0, 0.3, 2400)
flow[2300] -= 12

print(AutoDetector(random_state=0).fit(flow[:2000]).export("bundle", format="tflite"))

# On the device, with only NumPy and LiteRT:
sys.path.insert(0, "bundle")
from qlstm_runtime import Stream  # noqa: E402

stream = Stream("bundle")
for value in flow[2000:2280]:
    stream.update(value)
stream.save_state("flow.state")

stream = Stream("bundle", state="flow.state")  # after a restart: nothing learned is lost
for value in flow[2280:]:
    reading = stream.update(value)
    if reading.alert:
        print(f"Alert at row {reading.row}: {value:.1f}, expected {reading.expected[0]:.1f}")
