"""Reading whole columns as time stamps."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import as_mask, as_text
from qlstm_tf.io._wording import quote
from qlstm_tf.io.values._dates import (
    CLOCK,
    CLOCK_PLACE,
    ORDERS,
    RANGES,
    REWRITES,
    DateText,
    plausible_orders,
    read_date,
)

SECOND, MINUTE, HOUR, DAY = 10**6, 60 * 10**6, 3_600 * 10**6, 86_400 * 10**6
NO_TIME = np.iinfo(np.int64).min  # NaT, seen as an integer
EPOCH_UNITS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_DASHED = r"^(.*\d:\d\d)-(\d\d?:\d\d)$"
_EXCEL_DAY_OF_1970 = 25_569
_YEAR_1, _YEAR_10000 = -719_162 * DAY, 2_932_897 * DAY


@dataclass
class Stamps:
    """Microseconds since 1970: in UTC if there is a zone, else as the clock on the wall had it."""

    ticks: np.ndarray
    zone: tzinfo | str | None = None
    has_date: bool = True
    is_wall_clock: bool = True  # false for a count since 1970, which is UTC without saying so
    remark: str = ""
    date_order: str = ""  # if the dates depend on one
    are_periods: bool = False  # each the start of one, as opposed to the moment of a reading


def read_stamps(
    column: pa.ChunkedArray, date_order: str | None = None, usual_order: str = ""
) -> Stamps:
    """Read text or typed stamps. A cell that holds none gives NO_TIME.

    `date_order` is imposed, whereas `usual_order` is taken only if the dates allow it.
    """
    if pa.types.is_timestamp(column.type):
        return Stamps(_ticks(column.cast(pa.timestamp("us"), safe=False)), column.type.tz)
    column = as_text(column)
    ticks = np.empty(len(column), np.int64)
    # For stamps that are not plain ISO, `ticks` first gets the clock, and `codes` the date's text.
    texts: dict[str, int] = {}
    pending: list[tuple[np.ndarray, np.ndarray]] = []
    stamps = Stamps(ticks)
    start = plain_rows = 0
    for chunk in column.chunks:
        part, start = ticks[start : start + len(chunk)], start + len(chunk)
        with suppress(pa.ArrowInvalid):
            chunk[:1].cast(pa.timestamp("us"))  # fails much sooner than the whole chunk would
            part[:] = _ticks(chunk.cast(pa.timestamp("us")))
            plain_rows += len(chunk)
            continue
        part[:], dates = _split_clock(_spelled_out(chunk, stamps))
        known = [texts.setdefault(text, len(texts)) for text in dates.dictionary.to_pylist()]
        pending.append((part, np.array(known, np.int32)[dates.indices.to_numpy()]))
    if pending:
        _add_dates(
            stamps, list(texts), pending, date_order, usual_order, has_plain_rows=plain_rows > 0
        )
    return stamps


def _ticks(stamps: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array(stamps.cast(pa.int64()).fill_null(NO_TIME).to_numpy())


def _spelled_out(chunk: pa.Array, stamps: Stamps) -> pa.Array:
    """Give each stamp the colons of a clock, and cut each range down to its start."""
    # A rule costs as much as reading the stamps, so a long column is tried in some places only.
    sample = chunk.take(np.arange(0, len(chunk), max(1, len(chunk) // 1_000)))
    rules = [(_DASHED, r"\1")] if _ends_are_no_offsets(sample) else []
    for rule in rules + REWRITES:
        if pc.any(
            pc.match_substring_regex(chunk if rule is REWRITES[0] else sample, rule[0])
        ).as_py():
            chunk = pc.replace_substring_regex(chunk, *rule)
            stamps.are_periods |= rule in rules + RANGES
    return chunk


def _ends_are_no_offsets(sample: pa.Array) -> bool:
    """In 04:00-05:00 the second clock ends a range if it keeps its distance as the first moves."""
    cells = sample.filter(pc.match_substring_regex(sample, _DASHED))
    if len(cells) < 2:
        return False
    starts, ends = (
        _split_clock(pc.replace_substring_regex(cells, _DASHED, part))[0] for part in (r"\1", r"\2")
    )
    same_length, same_end = (
        pd.Series(each).value_counts().max() for each in ((ends - starts) % DAY, ends)
    )
    return bool(same_length > same_end)


def _split_clock(chunk: pa.Array) -> tuple[np.ndarray, pa.DictionaryArray]:
    """Return each cell's time of day, and the rest of its text."""
    found = pc.extract_regex(chunk, CLOCK)
    fields = dict(zip(found.type.names, found.flatten(), strict=True))

    def number(name: str, pad: Callable[..., pa.Array] = pc.ascii_lpad) -> np.ndarray:
        digits = pad(fields[name].fill_null(""), 6, "0")
        return pc.utf8_slice_codeunits(digits, 0, 6).cast(pa.int64()).to_numpy()

    hour, minute, second = number("hour"), number("minute"), number("second")
    half = pc.ascii_lower(fields["half"].fill_null(""))
    morning, afternoon = as_mask(pc.equal(half, "a")), as_mask(pc.equal(half, "p"))
    hour = hour + 12 * (afternoon & (hour < 12)) - 12 * (morning & (hour == 12))
    clock = hour * HOUR + minute * MINUTE + second * SECOND + number("fraction", pc.ascii_rpad)
    clock[(minute > 59) | (second > 60) | (morning & (hour > 12))] = NO_TIME
    clock[as_mask(pc.equal(chunk, ""))] = NO_TIME
    rest = pc.replace_substring_regex(chunk, CLOCK, CLOCK_PLACE, max_replacements=1)
    return clock, rest.dictionary_encode()


def _add_dates(
    stamps: Stamps,
    texts: list[str],
    pending: list[tuple[np.ndarray, np.ndarray]],
    order: str | None,
    usual_order: str,
    has_plain_rows: bool,
) -> None:
    central_us = any("CDT" in text for text in texts)
    dates = [read_date(text, central_us) for text in texts]
    rows = sum(np.bincount(codes, minlength=len(texts)) for _, codes in pending)
    rows = np.where([bool(text) for text in texts], rows, 0)
    stamps.has_date = has_plain_rows or rows[[d.is_blank for d in dates]].sum() <= rows.sum() / 2
    usable = np.array([bool(d.days) and d.is_blank != stamps.has_date for d in dates])

    in_doubt = [i for i, date in enumerate(dates) if usable[i] and date.depends_on_order]
    if in_doubt:
        hours = {hour for part, _ in pending for hour in np.unique(part[part >= 0] // HOUR)}
        fills_days = (
            max(hours, default=0) - min(hours, default=0) >= 12 and rows[in_doubt].mean() >= 2
        )
        if not order and all(usual_order in dates[i].days for i in in_doubt):
            order = usual_order
        order = order or _choose_order(
            [texts[i] for i in in_doubt], [dates[i] for i in in_doubt], fills_days
        )
        stamps.remark, stamps.date_order = ORDERS[order], order
    order = order or "ymd"
    usable &= [order in date.days for date in dates]

    offsets = {date.offset for date, ok in zip(dates, usable, strict=True) if ok}
    offsets |= {None} if has_plain_rows else set()
    if None in offsets and len(offsets) > 1:
        example = next(t for t, d in zip(texts, dates, strict=True) if d.offset is not None)
        raise InputError(
            f"some stamps have a UTC offset, as in {quote(example.replace(CLOCK_PLACE, '...'))}, "
            "and some have none, so their order is unknown; --time-column none keeps the file's"
        )
    if len(offsets) > 1:
        stamps.zone = UTC
        stamps.remark = f"{stamps.remark}, several offsets brought to UTC".lstrip(", ")
    elif offsets and (offset := offsets.pop()) is not None:
        stamps.zone = timezone(timedelta(minutes=offset))

    shifts = np.array([d.days.get(order, 0) * DAY - (d.offset or 0) * MINUTE for d in dates])
    for part, codes in pending:
        # Without a date the clock may be a stopwatch, which runs past 24:00.
        valid = usable[codes] & (part != NO_TIME) & ((part <= DAY) | (not stamps.has_date))
        part[:] = np.where(valid, part + shifts[codes], NO_TIME)


def _choose_order(texts: list[str], dates: list[DateText], fills_days: bool) -> str:
    orders = plausible_orders(texts, dates, fills_days)
    if len(orders) == 1:
        return orders[0]
    example = next(
        (text for text, date in zip(texts, dates, strict=True) if len(set(date.days.values())) > 1),
        texts[0],
    )
    raise InputError(
        f"dates such as {quote(example.split(CLOCK_PLACE)[0].strip())} could be "
        f"{' or '.join(ORDERS[order] for order in orders)}; "
        f"pass {' or '.join(f'--date-order {order}' for order in orders)}"
    )


def read_formatted(column: pa.ChunkedArray, time_format: str) -> Stamps:
    has_zone = "%z" in time_format or "%Z" in time_format
    try:
        index = pd.to_datetime(
            as_text(column).to_numpy(), format=time_format, errors="coerce", utc=has_zone
        )
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format {quote(time_format)} is not valid: {error}") from None
    return Stamps(np.array(index.as_unit("us").asi8), UTC if has_zone else None)


def from_count(values: np.ndarray, unit: str) -> Stamps:
    """Read a count of `unit` since 1970, or with "excel" the day numbers of a spreadsheet."""
    with np.errstate(over="ignore", invalid="ignore"):
        if unit == "excel":
            # Day numbers are often saved with few digits, which leaves noise below the second.
            seconds = (values - _EXCEL_DAY_OF_1970) * 86_400
            whole = np.round(seconds)
            is_coarse = len(pd.unique(whole)) == len(pd.unique(values))
            ticks = whole * SECOND if is_coarse else np.round(seconds, 3) * SECOND
        else:
            ticks = values * EPOCH_UNITS[unit]
    valid = (ticks >= _YEAR_1) & (ticks < _YEAR_10000)
    ticks[~valid] = 0
    whole_ticks = np.round(ticks, out=ticks).astype(np.int64)
    whole_ticks[~valid] = NO_TIME
    remark = "spreadsheet day numbers" if unit == "excel" else f"{unit} since 1970, in UTC"
    return Stamps(whole_ticks, is_wall_clock=unit == "excel", remark=remark)


def as_index(ticks: np.ndarray, zone: tzinfo | str | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(ticks.view("datetime64[us]"), copy=False)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def parse_times(texts: pd.Series, date_order: str | None = None) -> pd.DatetimeIndex:
    """Read text as stamps in the way of a time column. An empty cell gives NaT."""
    cells = [("" if pd.isna(text) else str(text).strip()) for text in texts]
    stamps = read_stamps(pa.chunked_array([cells], pa.string()), date_order)
    for row in np.flatnonzero(stamps.ticks == NO_TIME):
        if cells[row]:
            raise InputError(f"{quote(cells[row])} in column {quote(texts.name)} is not a time")
    return as_index(stamps.ticks, stamps.zone)
