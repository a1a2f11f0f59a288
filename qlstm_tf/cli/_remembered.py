"""Reading a file in the way that a model's training file was read."""

import argparse
import shlex
from typing import TYPE_CHECKING, Any

from qlstm_tf.cli._options import READING_OPTIONS, reading_options
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A model that remembers nothing at all is older than these steps, and learned without them.
_BEFORE_REMEMBERING = {"keep": ["all"], "tag_columns": ["none"], "quality_column": "none"}
_BEFORE_REMEMBERING |= {"layout": "plain", "hold": "none"}


def remembered_options(manifest: dict[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = manifest.get("read_options", _BEFORE_REMEMBERING)
    return options


def read_like(
    path: str, earlier: dict[str, Any], channels: list[str] | None, args: argparse.Namespace
) -> "pd.DataFrame":
    """Read `channels` with the `earlier` arguments of `read_table`, unless a flag overrules one."""
    from qlstm_tf.io import read_table

    flags = reading_options(args)
    remembered = {
        name: value
        for name, value in earlier.items()
        if name in READING_OPTIONS.keys() - flags.keys()
    }
    for name, opposite in (("missing", "keep"), ("keep", "missing")):
        if name in remembered:
            contrary = flags.get(opposite, [])
            remembered[name] = [value for value in remembered[name] if value not in contrary]
    if "bad_quality" in flags and remembered.get("quality_column") == "none":
        del remembered["quality_column"]
    options = remembered | {"conclusions": earlier.get("conclusions")} | flags
    # Named channels are read even if they look like labels or ids, and leave none to exclude.
    if channels and not args.columns:
        options.update(columns=channels, exclude=None)
        remembered = {k: v for k, v in remembered.items() if k not in ("columns", "exclude")}
    shown = "" if earlier is _BEFORE_REMEMBERING else as_flags(remembered)
    try:
        table = read_table(path, **options)
    except InputError as error:
        if not shown:
            raise
        raise InputError(f"{error} (read with the model's {shown})") from error
    if shown:
        table.attrs["notes"].insert(0, f"As in training: {shown}.")
    if channels and not args.columns and len(channels) == table.shape[1]:
        table.columns = channels  # as the model spells them
    return table


def as_flags(options: dict[str, Any]) -> str:
    """Spell arguments of `read_table` as on the command line."""
    texts = {
        name: ",".join(value) if isinstance(value, list) else str(value)
        for name, value in options.items()
        if name in READING_OPTIONS and value
    }
    return " ".join(
        f"--{name.replace('_', '-')}={shlex.quote(text)}" for name, text in texts.items()
    )
