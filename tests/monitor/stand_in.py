"""A detector that fits at once, and whose stream remembers every stamp that it was given."""

import json
from pathlib import Path

from qlstm_tf.errors import InputError
from qlstm_tf.runtime import Reading

FAULT, UNFITTABLE, UNSCORABLE = 100.0, -1.0, -2.0


class StandInDetector:
    def __init__(self, fits=None, **options):
        self._fits, self.options = fits, options

    def fit(self, table):
        if (table == UNFITTABLE).any(axis=None):
            raise InputError("nothing to learn")
        self.table = table
        self._fits.append(self)
        return self

    def save(self, path):
        Path(path).write_text("{}")

    @classmethod
    def load(cls, path):
        return cls(**json.loads(Path(path).read_text()))

    def stream(self, history=None, state=None):
        if state:
            return StandInStream(json.loads(Path(state).read_text()))
        return StandInStream([stamp.timestamp() for stamp in history.index])


class StandInStream:
    def __init__(self, stamps):
        self.stamps = stamps

    def update(self, row, time):
        if row == UNSCORABLE:
            raise RuntimeError("the interpreter failed")
        self.stamps.append(time)
        return Reading(len(self.stamps), row / 10, row == FAULT, row == FAULT, "", [0], [1], [2])

    def copy(self):
        return StandInStream(list(self.stamps))

    def save_state(self, path):
        Path(path).write_text(json.dumps(self.stamps))
