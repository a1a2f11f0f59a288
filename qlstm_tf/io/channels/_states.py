"""Reading words such as On and Off, or Open and Closed, as the states 1 and 0."""

import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf.io._cells import as_text
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._spelling import is_missing
from qlstm_tf.io._wording import listing
from qlstm_tf.io.values._numbers import Numbers, read_numbers

_AT_REST = {"off", "false", "no", "closed", "close", "shut", "stop", "stopped", "idle", "standby"}
_AT_REST |= {
    "disabled",
    "inactive",
    "low",
    "down",
    "normal",
    "ok",
    "clear",
    "dry",
    "vacant",
    "away",
    "offline",
}
_AT_REST |= {"aus", "zu", "nein", "falsch", "geschlossen", "arrêt", "fermé", "non", "faux", "uit"}
_AT_REST |= {"apagado", "cerrado", "falso", "spento"}
_MOST_WORDS = 50


def read_states(
    columns: dict[str, pa.ChunkedArray],
    read: dict[str, Numbers],
    may_guess: bool,
    options: Options,
    found: Conclusions,
    notes: list[str],
) -> None:
    """Replace in `read` the columns whose states are given or remembered, or else are two words."""
    worded = {
        name: _words(columns[name], options)
        for name, numbers in read.items()
        if numbers.is_truth or not numbers.is_mostly_numbers
    }
    given = [word.strip().casefold() for word in options.states]
    states = {name: each for name, each in options.earlier.states.items() if name in worded}
    states |= {name: given for name, words in worded.items() if words & set(given)}
    # A column that is partly numbers is likelier the reading, and its error should be heard.
    has_rival = any(read[name].count and not read[name].is_truth for name in worded)
    if may_guess and not (states or has_rival) and options.conclusions is None:
        pairs = {name: _in_order(words) for name, words in worded.items() if len(words) == 2}
        known = [
            name for name, (rest, on) in pairs.items() if rest in _AT_REST or rest.endswith(on)
        ]
        states = {name: pairs[name] for name in known or pairs}
    remarks: dict[str, list[str]] = {}
    for name, words in states.items():
        cells = as_text(columns[name]).combine_chunks().dictionary_encode()
        texts = [
            str(words.index(text.casefold())) if text.casefold() in words else text
            for text in cells.dictionary.to_pylist()
        ]
        digits = pa.array(texts, pa.string()).take(cells.indices)
        read[name] = read_numbers(pa.chunked_array([digits]), options.missing)
        meanings = ", ".join(f"{word!r} as {number}" for number, word in enumerate(words))
        remarks.setdefault(meanings, []).append(name)
    found.states = states
    notes += [f"Read {each} in {listing(names)} (see --states)." for each, names in remarks.items()]


def _words(column: pa.ChunkedArray, options: Options) -> set[str]:
    cells = pc.unique(as_text(column))
    words = {text.casefold() for text in cells.to_pylist()} if len(cells) <= _MOST_WORDS else set()
    words -= {word.strip().casefold() for word in options.missing}
    said = {word for word in words if not is_missing(word)}
    if any(word[0].isdigit() for word in said):
        return set()
    # "Offline" is no value among readings, and a state beside "Online".
    return said | (words & _AT_REST) if len(said) < 2 else said


def _in_order(words: set[str]) -> list[str]:
    """The state of rest is a known word, or the other one with a prefix, as "unlocked" is."""
    first, second = sorted(words, key=lambda word: (word not in _AT_REST, word))
    return [second, first] if second.endswith(first) and first not in _AT_REST else [first, second]
