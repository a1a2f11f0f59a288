"""The labels under which a series' results are served."""

import json
from collections.abc import Mapping
from typing import TypeAlias

from qlstm_tf._monitor._settings import Query

Labels: TypeAlias = tuple[tuple[str, str], ...]

QUERY_LABEL, METRIC_LABEL = "qlstm_query", "qlstm_metric"


def served_labels(own: Mapping[str, str], query: Query) -> Labels:
    """A series' own labels, and what tells it from a like series of another query or metric."""
    own = {name: value for name, value in own.items() if name not in query.ignored_labels}
    labels = {name: value for name, value in own.items() if not name.startswith("__")}
    labels[QUERY_LABEL] = query.name
    if own.get("__name__", query.name) != query.name:
        labels[METRIC_LABEL] = own["__name__"]
    return tuple(sorted(labels.items()))


def is_own_result(own: Mapping[str, str]) -> bool:
    """Results keep their series' labels, so a query such as `{job="node"}` finds them again."""
    return QUERY_LABEL in own


def spelled(labels: Labels) -> str:
    """A series' name for messages, in the manner of PromQL."""
    others = dict(labels)
    query_name = others.pop(QUERY_LABEL)
    pairs = (f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in others.items())
    return f"{query_name}{{{', '.join(pairs)}}}" if others else query_name
