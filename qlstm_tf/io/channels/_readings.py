"""The steps that turn the numbers of chosen channels into readings, and what each concluded."""

from collections.abc import Callable

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._spelling import is_missing
from qlstm_tf.io._wording import listing, quote
from qlstm_tf.io.values._numbers import Numbers, settle_marks
from qlstm_tf.io.values._units import common_base


def settle_readings(
    channels: dict[str, Numbers],
    cells_of: Callable[[str], Cells],
    options: Options,
    found: Conclusions,
) -> list[str]:
    """Settle decimal marks and units in place, and return notes on them and on missing words."""
    notes = settle_marks(channels, cells_of, options)
    marks = set().union(*(numbers.decimals for numbers in channels.values()))
    found.decimal = marks.pop() if len(marks) == 1 else options.earlier.decimal
    notes += _settle_units(channels, options, found)
    if words := sorted(set().union(*(numbers.missing_words for numbers in channels.values()))):
        guessed = [word for word in words if word in found.missing_words and not is_missing(word)]
        hint = f" (--keep {quote(guessed[0])} makes it an error)" if guessed else ""
        notes.append(f"Read as no value: {listing(words)}{hint}.")
    return notes


def _settle_units(channels: dict[str, Numbers], options: Options, found: Conclusions) -> list[str]:
    """Give each channel the unit that was asked for, or else the one it had in the earlier file."""
    remarks: dict[str, list[str]] = {}
    unused = set(options.units) if options.conclusions is None else set()
    for name, numbers in channels.items():
        if numbers.unit is None:
            continue
        unit, earlier = numbers.unit, options.earlier.units.get(name)
        for wanted in options.units + ([] if earlier is None else [earlier]):
            if family := common_base({unit, wanted}):
                numbers.values *= family[1][unit] / family[1][wanted]
                unit = wanted
                unused.discard(wanted)
                break
        else:
            if earlier is not None:
                raise InputError(
                    f"{quote(name)} is in {quote(unit)}, and was in {quote(earlier)} in the file "
                    f"that was learned from; --units {quote(unit)} takes it as it is"
                )
        found.units[name] = unit
        if list(numbers.units) == [unit]:
            remark = f"The unit {quote(unit)} was dropped from the numbers"
        else:
            target = quote(unit) if unit else "plain numbers"
            remark = f"{listing(list(numbers.units))} became {target} (see --units)"
        remarks.setdefault(remark, []).append(name)
    if unused:
        raise InputError(f"--units: no channel's cells have a unit like {listing(sorted(unused))}")
    return [f"{remark} in {listing(names, 5)}." for remark, names in remarks.items()]
