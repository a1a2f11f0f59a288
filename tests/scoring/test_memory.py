import numpy as np
import pytest
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory

KEEP, ROWS = np.random.default_rng(0).random((2, 40, 3)).astype(np.float32)


def by_loop(join):
    last, results = np.zeros(3), []
    for keep, row in zip(KEEP, ROWS, strict=True):
        results.append(last := join(keep * last, row))
    return results


PADDED = np.concatenate([np.zeros((4, 3)), ROWS])
CASES = {
    "recur": (lambda memory, keep, rows: memory.recur("x", keep, rows), by_loop(np.add)),
    "max": (lambda memory, keep, rows: memory.fading_max("x", keep, rows), by_loop(np.maximum)),
    "delay 1": (lambda memory, _, rows: memory.delay("x", rows, 1), PADDED[3:-1]),
    "delay 4": (lambda memory, _, rows: memory.delay("x", rows, 4), PADDED[:-4]),
    "windows": (
        lambda memory, _, rows: memory.windows("x", rows, 5),
        [PADDED[row : row + 5] for row in range(40)],
    ),
    "long windows": (
        lambda memory, _, rows: memory.windows("x", rows, 16),
        [np.pad(ROWS, ((15, 0), (0, 0)))[row : row + 16] for row in range(40)],
    ),
    "steady recur": (
        lambda memory, _, rows: memory.recur("x", 0.9, rows),
        [0.9 ** np.arange(row, -1, -1) @ ROWS[: row + 1] for row in range(40)],
    ),
}


@pytest.mark.parametrize("size", [1, 3, 40])
@pytest.mark.parametrize("case", CASES)
def test_any_cut_gives_what_a_plain_loop_gives(case, size):
    function, wanted = CASES[case]
    memory, found = Memory(), []
    for start in range(0, 40, size):
        memory = Memory(memory.state)
        found.extend(function(memory, *(tf.constant(a[start:][:size]) for a in (KEEP, ROWS))))
    np.testing.assert_allclose(found, wanted, rtol=1e-5)
