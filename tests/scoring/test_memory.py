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


def in_calls(size, function, *arrays):
    memory, found = Memory(), []
    for start in range(0, 40, size):
        memory = Memory(memory.state)
        found.extend(function(memory, *(tf.constant(a[start:][:size]) for a in arrays)))
    return found


def shift_in_and_halve(numbers, row):
    return tf.concat([row, numbers[:-1] / 2 + row], axis=0)


@pytest.mark.parametrize("size", [1, 3, 40])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_digest_gives_each_row_what_the_taken_rows_before_it_left(share, size):
    take, rows = KEEP[:, 0] < share, np.stack([ROWS, KEEP], axis=1)
    numbers, wanted = np.zeros((4, 2, 3)), []
    for is_taken, row in zip(take, rows, strict=True):
        wanted.append(numbers)
        if is_taken:
            numbers = np.array([row, *(number / 2 + row for number in numbers[:-1])])

    def digest(memory, take, rows):
        line, places = memory.digest("x", take, rows, 4, shift_in_and_halve)
        return line if places is None else tf.gather(line, places)

    np.testing.assert_allclose(in_calls(size, digest, take, rows), wanted, rtol=1e-5)


@pytest.mark.parametrize("size", [1, 3, 40])
def test_parts_within_a_memory_keep_their_slots_of_one_name_apart(size):
    def totals(memory, rows):
        parts = memory, memory.within("a"), memory.within("b"), memory.within("a").within("b")
        return tf.stack([part.total("x", k * rows) for k, part in enumerate(parts, 1)], axis=2)

    wanted = ROWS.cumsum(axis=0)[..., None] * [1, 2, 3, 4]
    np.testing.assert_allclose(in_calls(size, totals, ROWS), wanted, rtol=1e-5)


def test_a_slot_that_is_used_twice_is_refused():
    memory, rows = Memory(), tf.constant(ROWS)
    memory.within("a").total("x", rows)
    with pytest.raises(KeyError, match=r"'a\.x' is used twice"):
        memory.within("a").total("x", rows)
