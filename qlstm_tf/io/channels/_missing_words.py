"""Finding the word that a file writes among its numbers where it has no value, such as MM."""

from collections import Counter

import numpy as np
import pyarrow as pa

from qlstm_tf.io._cells import is_text
from qlstm_tf.io._options import Options
from qlstm_tf.io._spelling import is_gap_mark
from qlstm_tf.io.values._numbers import Numbers, read_numbers

_MOST_WORDS = 3  # in one column; more make it a column of text
_FEWEST_REPEATS = 3  # fewer may be a slip of the hand, which deserves an error
_FEWEST_NUMBERS = 3  # different ones, where the words outnumber them


def read_with_missing_words(
    columns: dict[str, pa.ChunkedArray], options: Options
) -> tuple[dict[str, Numbers], list[str]]:
    """Read the columns as numbers. Also return the words that were found to mean no value."""
    known = [word for word in options.earlier.missing_words if not options.keeps("", word)]
    read = {name: read_numbers(cells, options.missing + known) for name, cells in columns.items()}
    strange = {name: _words(columns[name], numbers) for name, numbers in read.items()}
    among_numbers: Counter[str] = Counter()
    for name, words in strange.items():
        if words and _holds_readings(read[name]):
            among_numbers += words
    repeated = {word for word, times in among_numbers.items() if times >= _FEWEST_REPEATS}
    found = set(known)
    for name, words in strange.items():
        gaps = [
            word
            for word in words
            if (
                word in repeated
                or (is_gap_mark(word) and (read[name].count or among_numbers[word]))
            )
            and not options.keeps(name, word)
        ]
        if gaps:
            read[name] = read_numbers(columns[name], options.missing + known + gaps)
            found.update(gaps)
    return read, sorted(found)


def _words(column: pa.ChunkedArray, numbers: Numbers) -> Counter[str]:
    """Count the cells that are no numbers, if they are a few words. "<0.1" is not a word."""
    unreadable = numbers.unreadable()
    if not is_text(column) or not unreadable.any():
        return Counter()
    counts = column.filter(unreadable).value_counts()
    if len(counts) > _MOST_WORDS:
        return Counter()
    words = {each["values"]: each["counts"] for each in counts.to_pylist()}
    return Counter({word: n for word, n in words.items() if not any(map(str.isdigit, word))})


def _holds_readings(numbers: Numbers) -> bool:
    values = numbers.values[np.isfinite(numbers.values)]
    return not numbers.is_truth and (
        numbers.is_mostly_numbers or len(np.unique(values)) >= _FEWEST_NUMBERS
    )
