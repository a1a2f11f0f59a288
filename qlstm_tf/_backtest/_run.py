"""The steps of a backtest."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from qlstm_tf._backtest._faults import Channel, faults_within
from qlstm_tf._backtest._outcome import Backtest, Verdict
from qlstm_tf._backtest._places import FEWEST_PLACES, places_at, quiet_starts, starts_for
from qlstm_tf._backtest._search import Trials
from qlstm_tf._result import Result
from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._input import seconds_of
from qlstm_tf.errors import InputError
from qlstm_tf.io._wording import listing
from qlstm_tf.report._wording import plain

_FEWEST_ROWS = 40
# A fault lasts at most this share of the scored rows, so that it can be tried in different ones.
_LONGEST_SHARE = 0.25


def backtest(
    detector: Detector,
    X: Any,
    history: Any = None,
    *,
    channels: str | Sequence[str] | None = None,
    verbose: bool = False,
) -> Backtest:
    """Replay `X` causally, then find the smallest spike, shift and drift in it that mostly alert.

    Args:
        detector: Any fitted detector. It is left as it was.
        X: Rows that it was not fitted on.
        history: The rows that came before `X`.
        channels: The channels to plant faults in; by default all.
        verbose: Whether to tell the progress on stderr.
    """
    if not isinstance(detector, Detector):
        raise InputError(f"backtest needs a fitted detector, got a {type(detector).__name__}")

    def tell(step: str) -> None:
        if verbose and sys.stderr is not None:
            print(step, file=sys.stderr, flush=True)

    tell("Replaying the rows as they are")
    result = detector.detect(X, history=history)
    names = _chosen_channels(result, channels)
    faults = faults_within(_longest_fault(result))
    length = max(len(fault.shape) for fault in faults)
    quiet = quiet_starts(detector, result, length)
    judged = [name for name in names if name not in result.given]
    starts = {name: starts_for(result, name, quiet, length) for name in judged}
    starts = {name: rows for name, rows in starts.items() if len(rows) >= FEWEST_PLACES}
    wanted = sorted({row for rows in starts.values() for row in rows})
    places = {p.start: p for p in places_at(detector, result.values, history, wanted, length)}

    rows, seconds = result.values.to_numpy(), seconds_of(result.values.index)
    verdicts = []
    for number, name in enumerate(names, 1):
        findings = {}
        if name in starts:
            tell(f"Planting faults in {plain(name)} ({number} of {len(names)})")
            channel, own = Channel.of(result, name), [places[row] for row in starts[name]]
            # Each fault's size is near the last one's.
            guess = channel.band_width
            for fault in faults:
                trials = Trials(rows, seconds, channel, fault, own)
                findings[fault.name] = trials.smallest(_direction(detector, name), guess)
                guess = findings[fault.name].size
        verdicts.append(Verdict(name, findings))
    return Backtest(result, verdicts, {fault.name: len(fault.shape) for fault in faults})


def _chosen_channels(result: Result, channels: str | Sequence[str] | None) -> list[str]:
    known = list(result.values.columns)
    if channels is None:
        return known
    chosen = []
    for name in [channels] if isinstance(channels, str) else channels:
        matches = [name] if name in known else [c for c in known if _tidy(c) == _tidy(name)]
        if not matches:
            raise InputError(f"there is no channel {name!r} among {listing(known)}")
        chosen += matches
    return list(dict.fromkeys(chosen))


def _longest_fault(result: Result) -> int:
    scored = int(result.table["score"].notna().sum())
    if scored < _FEWEST_ROWS:
        raise InputError(
            f"a backtest needs at least {_FEWEST_ROWS} rows with a score, and there are {scored}"
        )
    return int(_LONGEST_SHARE * scored)


def _direction(detector: Detector, channel: str) -> str:
    direction = detector.get_params().get("direction")
    if isinstance(direction, Mapping):
        direction = {str(name): way for name, way in direction.items()}.get(channel)
    return direction or "both"


def _tidy(name: object) -> str:
    return str(name).strip().casefold()
