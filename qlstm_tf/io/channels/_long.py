"""Reading a long table as a channel for each tag."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._cells import Cells, blank, find_name
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._wording import count, listing, quote
from qlstm_tf.io.channels._choice import (
    choose_value_columns,
    describe_choice,
    drop_nearly_empty,
    objection_to_values,
)
from qlstm_tf.io.channels._codes import blank_codes
from qlstm_tf.io.channels._missing_words import read_with_missing_words
from qlstm_tf.io.channels._readings import settle_readings
from qlstm_tf.io.channels._series import Table
from qlstm_tf.io.channels._states import read_states
from qlstm_tf.io.channels._tags import combine, number_tags, rows_of_each
from qlstm_tf.io.time._alignment import align
from qlstm_tf.io.time._holding import Series
from qlstm_tf.io.time._timeline import describe_spacing
from qlstm_tf.io.values._numbers import Numbers

# WinCC logs its own starts and stops among the tags, as $RT_OFF$ and the like.
_LOGGER_MARK = re.compile(r"\$\w+\$")
# Past this many tags, a table is more likely many machines than one machine's sensors.
_MANY_TAGS = 10
_Origin = tuple[str, str]  # a channel's tag and column


def read_long(table: Table, tag_columns: list[str], taken: Collection[str]) -> pd.DataFrame:
    """Split the rows by tag, read each tag's cells as a channel of its own, and align them."""
    options, notes = table.options, list(table.cells.notes)
    found = replace(table.first_conclusions(), tag_columns=tag_columns)
    tags = _split(table, tag_columns, notes)
    found.value_columns, aside = choose_value_columns(table, [*taken, *tag_columns], tags.values())
    origins = {
        tag if len(found.value_columns) == 1 else f"{tag}.{column}": (tag, column)
        for tag in tags
        for column in found.value_columns
    }
    notes += _describe(tag_columns, len(tags), found.value_columns)
    named = _named_channels(table, origins, aside)
    if len(origins) > _limits.COLUMNS:
        raise InputError(
            f"{count(len(tags), 'tag')} are over the limit of {_limits.COLUMNS:,} channels; use "
            f"'qlstm fleet' with --group-by {quote(tag_columns[0])}, or --tag-columns none"
        )

    channels = _read_channels(table, tags, origins, bool(named), aside, found, notes)
    series, like = _in_time_order(table, tags, origins, channels, notes)
    values = {name: each for tag in series for name, each in tag.channels.items()}
    values = blank_codes(values, options, found, notes)
    for tag in series:
        has_values = {name: not np.isnan(values[name]).all() for name in tag.channels}
        aside |= {name: "empty" for name, has in has_values.items() if not has and not named}
        tag.channels = {name: values[name] for name in tag.channels if name not in aside}
    if not (series := [tag for tag in series if tag.channels]):
        raise InputError(f"there is no value in {listing(list(values))}")

    frame = align(series, like, options, found, notes)
    if isinstance(frame.index, pd.DatetimeIndex) and options.resample is None:
        notes += describe_spacing(frame.index, offer_resampling=True)
    if named:
        frame = frame.reindex(columns=named)
    else:
        frame = drop_nearly_empty(frame, options, found, aside)
    frame.attrs["notes"] = notes + describe_choice(frame, aside, not options.columns)
    frame.attrs["read_options"] = options.as_arguments(found)
    return frame


def _split(table: Table, tag_columns: list[str], notes: list[str]) -> dict[str, np.ndarray]:
    """Return each tag's rows, without those that name no tag or have no time."""
    numbered = [number_tags(table, name) for name in tag_columns]
    series = reduce(combine, (numbers for numbers, _ in numbered))
    members = rows_of_each(series)
    names = [
        ".".join(filter(None, (texts[numbers[rows[0]]] for numbers, texts in numbered)))
        for rows in members
    ]
    if table.cells.labels_are_tags:
        names = [name or "value" for name in names]  # a series may have no labels at all
    merged, tags = pd.factorize(np.array(names, object))
    series = merged[series]
    is_tag = np.array([bool(tag) and not _LOGGER_MARK.fullmatch(tag) for tag in tags])
    if not is_tag.any():
        raise InputError(f"no row has a tag in {listing(tag_columns)}; see --tag-columns")
    if not is_tag.all():
        rows = count(int((~is_tag[series]).sum()), "row")
        notes.append(f"Left out {rows} whose tag is {listing(list(tags[~is_tag]))}.")
    kept = np.asarray(table.stamped(np.flatnonzero(is_tag[series]), notes))
    groups = zip(tags, rows_of_each(series[kept]), strict=False)
    return {tag: kept[rows] for tag, rows in groups if len(rows)}


def _describe(tag_columns: list[str], tags: int, value_columns: list[str]) -> list[str]:
    notes = [
        f"A long table, with {count(tags, 'tag')} in {listing(tag_columns)}: each tag's "
        f"{listing(value_columns)} is a channel (see --tag-columns)."
    ]
    if tags >= _MANY_TAGS or (tags > 1 and len(value_columns) > 1):
        notes.append(
            f"If these are separate machines or services, 'qlstm fleet' with --group-by "
            f"{quote(tag_columns[-1])} gives each a model of its own."
        )
    return notes


def _named_channels(table: Table, origins: dict[str, _Origin], aside: dict[str, str]) -> list[str]:
    """Drop what the options leave out. Return the channels asked for by name, if any are."""
    options = table.options
    for name in options.exclude:
        if not table.cells.has(name):
            aside[find_name(name, origins)] = "excluded"
    named = []
    for name in options.columns or []:
        try:
            named.append(find_name(name, origins))
        except InputError:
            if table.cells.has(name):
                named += [each for each in origins if origins[each][1] == table.cells.find(name)]
            elif options.earlier.tag_columns:
                named.append(name)  # a tag of the earlier file that is silent in this one
            else:
                raise
    if named and not origins.keys() & named:
        raise InputError(f"none of {listing(named)} is among the tags, {listing(list(origins))}")
    named = [name for name in dict.fromkeys(named) if name not in aside]
    if named:
        aside |= {name: "not asked for" for name in origins if name not in named} | aside
    for name in origins.keys() & aside.keys():
        del origins[name]
    return named


def _read_channels(
    table: Table,
    tags: dict[str, np.ndarray],
    origins: dict[str, _Origin],
    are_named: bool,
    aside: dict[str, str],
    found: Conclusions,
    notes: list[str],
) -> dict[str, Numbers]:
    # Taking rows from many chunks joins them each time, so join them once.
    whole = {name: table.cells.columns[name].combine_chunks() for name in found.value_columns}
    places = {}
    for name, (tag, column) in origins.items():
        rows = tags[tag]
        is_bad = table.bad_rows(column, rows)
        text = blank(whole[column].take(rows), is_bad)
        places[name] = Cells({name: text}, table.cells.lines[rows], table.cells.line_word)
        places[name].separator = table.cells.separator
    columns = {name: cells.columns[name] for name, cells in places.items()}
    read, found.missing_words = read_with_missing_words(columns, table.options)
    reasons = {} if are_named else {name: objection_to_values(name, read[name]) for name in read}
    read_states(columns, read, all(reasons.values()), table.options, found, notes)
    channels = {}
    for name, numbers in read.items():
        if name not in found.states and (reason := reasons.get(name)):
            aside[name] = reason
        else:
            numbers.check(name, places[name])
            channels[name] = numbers
    if not channels:
        raise InputError(
            f"no tag holds measurements ({listing(list(aside))} were set aside); see --columns "
            "and --tag-columns"
        )
    notes += settle_readings(channels, places.__getitem__, table.options, found)
    return channels


def _in_time_order(
    table: Table,
    tags: dict[str, np.ndarray],
    origins: dict[str, _Origin],
    channels: dict[str, Numbers],
    notes: list[str],
) -> tuple[list[Series], pd.Index]:
    """Return each tag's series, and an index that shows what kind of time they have."""
    names: dict[str, list[str]] = {}
    for name in channels:
        names.setdefault(origins[name][0], []).append(name)
    series, remarks = [], list[str]()
    for tag, own in names.items():
        index, order = table.index(tags[tag], remarks)
        moments = index.asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
        series.append(Series(moments, {name: channels[name].values[order] for name in own}))
    # Each tag makes the same remarks, but for the counts and dates in them.
    notes += {re.sub(r"\d[\d,]* places?|\d", "", each): each for each in remarks}.values()
    return series, index
