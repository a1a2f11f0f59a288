"""The episodes that precedent keeps, against a slow and obvious twin."""

import numpy as np
import pytest

from qlstm_tf.detectors._auto._grades import OVER
from qlstm_tf.detectors._auto.precedent._episodes import FADE, KEPT, largest_before
from qlstm_tf.scoring._memory import Memory

BLOCK = 16


def naive(sizes):
    """For each whole block, the episode that was going on before it, and the largest past ones."""
    going_on, past, found = 0.0, [0.0] * KEPT, []
    for block in sizes.reshape(-1, BLOCK):
        found.append([going_on, *past])
        past = [size * FADE for size in past]
        if block.max() < OVER * going_on:
            past, going_on = sorted([*past, going_on], reverse=True)[:KEPT], 0.0
        going_on = max(going_on, block.max())
    return np.array(found)


@pytest.mark.parametrize("piece", [1, 37, 1600])
def test_episodes_are_those_of_a_plain_loop_in_pieces_of_any_size(piece):
    sizes = np.float32(np.random.default_rng(0).lognormal(size=(100 * BLOCK, 1)))
    memory, found = Memory(), []
    for start in range(0, len(sizes), piece):
        memory, rows = Memory(memory.state), sizes[start : start + piece]
        learns = np.ones(len(rows), np.float32)
        found.append(largest_before(rows, learns, float(BLOCK), lambda line: [line], memory)[0])
    found = np.concatenate(found)[BLOCK // 2 :: BLOCK, :, 0]
    assert found[-1].all()
    np.testing.assert_allclose(found, naive(sizes), rtol=1e-4)
