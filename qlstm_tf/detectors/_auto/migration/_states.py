"""The memory of a format-2 model's stream, and where each of today's slots finds its numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Shapes = dict[str, tuple[int, ...]]

# Format 2 had nine kinds of evidence. The eighth was the strain on a channel's relations.
KEPT_KINDS = [0, 1, 2, 3, 4, 5, 6, 8]


def format_2_slots(build: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Shapes:
    """The shapes as that release had them, by name. A state file holds only their numbers."""
    model, c = build["model"], len(arrays["model/controls/sides"])
    norm, recurrence = model["norm"], model["norm"]["recurrence"]
    slots: Shapes = {}

    def add(names: str, *shape: int) -> None:
        slots.update(dict.fromkeys(names.split(), shape))

    add("age started was_excused level_age level_ended level_place", 1)
    add("last_value reading same repeats silent spoken had_spoken was_heard", 1, c)
    add("level_start level_sum mean_3 mean_9 mean_27 mean_81 last_swing lingers", 1, c)
    add("level_trio", 2, c)
    add("levels", 64, c)
    add("begun missing forecast_gap forecast_last forecast_past forecast_set", 1, c)
    add("forecast_spike forecast_step forecast_value forecast_width", 1, c)
    add("forecast_moves", 63, c)
    add("unsure unrest shown jumps last_jumps departures last_departures", 1, c, 2)
    add("clear", 1, c, 3)
    add("free has_value had_value", 1, c)
    add("novelty strays", 1, 2, c)
    add("sketched sketched_step", 1, 2, c, 1)
    add("swings", 1, 2, c, 4)
    add("leads", 1, 2, c, 5)
    add("records", 1, 2, 3, c)
    add("standing", 48, 2, 3, c)
    add("quiet was_quiet told was_told was_silent worst", 1)
    add("habits reasons was_reasons", 1, 2)
    add("worsts", 16)
    if model["clock"] is not None:
        add("stamp anchor", 1, 3)
        add("stamps", 2, 3)
        add("times", 8, 3)
        add("unstamped", 1, 1)
    if model["readings"]["has_counters"]:
        add("total was_total", 1, c, 4)
        add("steps was_missing", 1, c)
    if norm["states"] is not None:
        add("between", 1, c)
    if norm["may_shift"]:
        add("daily_mean", 1, c, 2)
        add("shift", 1, 2)
        add("shift_errors", 1, 3)
    if recurrence is not None:
        add("slot", 1)
        add("rest", 1, c)
        add("visit visiting", 1, c + 1)
        add("visits", recurrence["slots"], 5, c)
        if not recurrence["slots_a_day"]:
            add("lap_place lap_rows", 1)
            add("recalled slip", 1, c)
    if model["learns"]:
        kept = arrays["live/strangeness/novelty/bank"].shape[-1] // 2
        add("sketches_0 sketches_1", kept + -(-128 // (2048 // kept)), c, 12)
        add("sketch_place bulk_place bulk_ended", 1)
        add("bulk_sum", 1, c, 9, 2)
        add("bulk_means", 12, c, 9)
        add("fault was_fault faults was_faults", 1, 1)
        add("record was_record share was_share", 1, c)
        add("outages was_out longest_outage", 1, 2, c)
        if c > 1:
            add("crowd_place crowd_ended", 1)
            add("crowd_sum", 1, 1, 2)
            add("crowd_means", 12, 1)
    return dict(sorted(slots.items()))


def inherited_slots(old: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From format 2's slots to today's, of the channels' own views. Others start blank."""
    slots, channels = dict(old), old["reading"].shape[1]
    del slots["shown"]  # of a rule for echoes that has changed
    slots["noise"], slots["clear"] = old["unrest"][..., 0], old["clear"][..., ::2]
    for name in {"bulk_sum", "bulk_means"} & set(old):
        slots[name] = old[name][:, :, KEPT_KINDS]

    # All channels shared one incident. One that has been told must not be told again.
    shared = {
        "told": "told",
        "was_told": "was_told",
        "ever_flagged": "told",
        "was_flagged": "told",
        "since_flagged": "quiet",
        "was_silence": "was_silent",
        "worst": "worst",
        "worsts": "worsts",
    }
    slots |= {name: old[source][:, None].repeat(channels, 1) for name, source in shared.items()}
    # A level that moved long ago is no news. `Wear` starts from the last block's move, and any
    # number above all rungs keeps its first row from being worse than the one before.
    slots["distance"] = old["levels"][-1:]
    slots["was_rung"] = old["age"][:, None].repeat(channels, 1)
    return slots
