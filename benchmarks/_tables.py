"""Printing results as Markdown."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd


def print_table(title: str, rows: Iterable[Mapping[str, Any]]) -> None:
    table = pd.DataFrame(list(rows)).fillna("").astype(str)
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    print(f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")
