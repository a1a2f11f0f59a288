"""Finding the rows inside a JSON object: records, pairs of time and value, or parallel lists."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from qlstm_tf.errors import InputError
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import listing, quote
from qlstm_tf.io.layout._header import Kind, kind_of
from qlstm_tf.io.time._column import is_time_name

Record = dict[str, str]
_COLUMN_KEYS = ("columns", "fields", "header", "headers", "column_names")
_LABEL_KEYS = ("metric.", "tags.", "labels.")
_METRIC_NAME = "__name__"
_SECONDS_OF_1989 = 6e8


@dataclass
class Opener:
    """Turns each value of a JSON file into rows, and keeps what it learns about them."""

    options: Options
    paths: dict[str, None] = field(default_factory=dict)  # where the rows were
    others: dict[str, None] = field(default_factory=dict)  # lists that were not read
    labels: set[str] = field(default_factory=set)  # what was said of a list, and not in its rows
    has_pairs: bool = False

    def rows(self, value: Any, is_whole_file: bool) -> Iterator[Record]:
        if isinstance(value, list):
            return iter([_positional(value, _guess_names(value))])
        if is_whole_file:
            _check_answer(value)
        if self.options.is_off("records"):
            return iter([flatten(value)])
        return self._open(value, "", is_whole_file)

    def notes(self) -> list[str]:
        wanted = self.options.records
        if wanted and not self.paths and not self.options.is_off("records"):
            lists = f"; the file has {listing(list(self.others))}" if self.others else ""
            raise InputError(f"--records: there is no list {quote(wanted)}{lists}")
        if not self.paths:
            return ["Format: JSON, an object a row."]
        rest = f" Not read: {listing(list(self.others))}." if self.others else ""
        return [
            f"Format: JSON, with the rows in {listing(list(self.paths))} (see --records).{rest}"
        ]

    def series_names(self) -> list[str]:
        return [_METRIC_NAME] if _METRIC_NAME in self.labels else []

    def _open(self, record: dict[str, Any], at: str, is_whole_file: bool) -> Iterator[Record]:
        flat = flatten(record)
        tables = dict(_tables(record, "")) if is_whole_file or "<list>" in flat.values() else {}
        chosen = self._choose(tables, at, is_whole_file, flat) if tables else []
        if not chosen:
            yield flat
            return
        self.others |= dict.fromkeys(at + path for path in tables if path not in chosen)
        # What the outermost envelope says tells no series apart, but it may name a lone one.
        said = {
            key: text
            for key, text in flat.items()
            if text != "<list>" and (not is_whole_file or key.startswith(_LABEL_KEYS))
        }
        for path in chosen:
            labels = {_label_name(key): text for key, text in said.items()}
            if len(chosen) > 1:
                labels["series"] = path.rpartition(".")[2]
            for position, row in enumerate(self._rows_of(tables[path], at + path)):
                if not position:
                    labels = {k if k not in row else f"{k} label": v for k, v in labels.items()}
                    self.labels.update(labels)
                yield row | labels

    def _choose(
        self, tables: dict[str, "_Table"], at: str, is_whole_file: bool, flat: Record
    ) -> list[str]:
        """The lists to read. An object among others that has a time is a row, whatever it holds."""
        if wanted := self.options.records:
            named = [path for path in tables if f"{wanted}.".startswith(f"{at}{path}.")]
            if named or not at.startswith(f"{wanted}."):
                self.others |= dict.fromkeys(at + path for path in tables if not named)
                return named
        if not is_whole_file and _has_time(flat):
            return []
        timed = [path for path, table in tables.items() if table.has_time()]
        paths = timed or (list(tables) if is_whole_file else [])
        if not paths:
            return []
        longest = max(paths, key=lambda path: len(tables[path].items))
        parent, shape = longest.rpartition(".")[0], tables[longest].shape()
        alike = [p for p in timed if p.rpartition(".")[0] == parent and tables[p].shape() == shape]
        return alike or [longest]

    def _rows_of(self, table: "_Table", path: str) -> Iterator[Record]:
        names = table.names or []
        for item in table.items:
            if isinstance(item, list):
                self.has_pairs = True
                self.paths[path] = None
                names = names if len(names) == len(item) else _guess_names(item)
                yield _positional(item, names)
            elif isinstance(item, dict):
                known = len(self.paths)
                yield from self._open(item, f"{path}.", False)
                if len(self.paths) == known and not any(p.startswith(path) for p in self.paths):
                    self.paths[path] = None


@dataclass
class _Table:
    items: list[Any]
    names: list[str] | None = None

    def shape(self) -> object:
        first = self.items[0]
        return set(first) if isinstance(first, dict) else (len(first), self.names)

    def has_time(self) -> bool:
        first = self.items[0]
        if isinstance(first, list):
            return _has_time(_positional(first, self.names or _guess_names(first)))
        items = (item for item in self.items if isinstance(item, dict))
        inner = (table for item in items for _, table in _tables(item, ""))
        return _has_time(flatten(first)) or any(table.has_time() for table in inner)


def _tables(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, _Table]]:
    """Each list of rows in an object, by its path."""
    lists = {key: value for key, value in record.items() if isinstance(value, list) and value}
    plain = {key: value for key, value in lists.items() if not isinstance(value[0], dict | list)}
    names = next((list(map(_text, plain[key])) for key in _COLUMN_KEYS if key in plain), None)
    for key, value in record.items():
        if isinstance(value, dict) and len(value) > 1 and all(map(_is_moment, value)):
            yield prefix + key, _Table([_stamped(time, each) for time, each in value.items()])
        elif isinstance(value, dict):
            yield from _tables(value, f"{prefix}{key}.")
        elif key in lists and key not in plain:
            yield prefix + key, _Table(value, names)
    if times := [key for key, value in plain.items() if _has_time({key: _text(value[0])})]:
        columns = {key: value for key, value in plain.items() if len(value) == len(plain[times[0]])}
        if len(columns) > 1:
            rows = [list(row) for row in zip(*columns.values(), strict=True)]
            yield prefix.removesuffix(".") or times[0], _Table(rows, list(map(_encodable, columns)))


def _stamped(time: str, value: Any) -> Any:
    return {"time": time} | value if isinstance(value, dict) else [time, value]


def _guess_names(cells: list[Any]) -> list[str]:
    are_moments = [_is_moment(_text(cell)) for cell in cells[:2]]
    if len(cells) == 2 and any(are_moments):
        # Graphite alone puts the value first.
        return ["time", "value"] if are_moments[0] else ["value", "time"]
    names = [f"column_{position + 1}" for position in range(len(cells))]
    return ["time", *names[1:]] if are_moments[:1] == [True] else names


def _positional(cells: list[Any], names: list[str]) -> Record:
    return dict(zip(names, map(_text, cells), strict=False))


def _check_answer(answer: dict[str, Any]) -> None:
    """Say so if a saved answer of Prometheus is an error, or is empty."""
    if answer.get("status") == "error" and "errorType" in answer:
        raise InputError(f"this is an error from the server: {quote(answer.get('error'))}")
    data = answer.get("data")
    if isinstance(data, dict) and "resultType" in data and not data.get("result"):
        raise InputError("the query matched no series, so the table has no rows of data")


def _is_moment(text: str) -> bool:
    whole = text.partition(".")[0]
    if whole.isdecimal() and len(whole) < 20:
        return any(1 <= int(whole) / (_SECONDS_OF_1989 * 1000**power) < 7 for power in range(4))
    return kind_of(text) is Kind.TIME


def _has_time(record: Record) -> bool:
    return any(
        is_time_name(key) or is_time_name(key.removesuffix("s")) or kind_of(text) is Kind.TIME
        for key, text in record.items()
        if text != "<list>"
    )


def _label_name(key: str) -> str:
    return next((key.removeprefix(start) for start in _LABEL_KEYS if key.startswith(start)), key)


def flatten(record: dict[str, Any], prefix: str = "") -> Record:
    """Join nested keys with dots."""
    flat: Record = {}
    for key, value in record.items():
        name = prefix + _encodable(key)
        if isinstance(value, dict):
            flat |= flatten(value, f"{name}.")
        else:
            flat[name] = _text(value)
    return flat


def _text(value: Any) -> str:
    if isinstance(value, str):
        return _encodable(value.strip())
    if isinstance(value, list | dict):
        return "<list>"
    return "" if value is None else str(value)


def _encodable(text: str) -> str:
    return text if text.isascii() else text.encode("utf-8", "replace").decode()
