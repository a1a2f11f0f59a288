"""The default detector."""

from collections.abc import Callable, Mapping, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf.detectors._auto import _fitting
from qlstm_tf.detectors._auto._method import AutoMethod
from qlstm_tf.detectors._auto._settings import Settings, settings_of
from qlstm_tf.detectors._auto._threshold import capped
from qlstm_tf.detectors._auto.migration._stages import is_format_2
from qlstm_tf.detectors._base import Detector, Learned
from qlstm_tf.detectors._input import seconds_of
from qlstm_tf.detectors._model_file import Contents
from qlstm_tf.errors import InputError
from qlstm_tf.io._periods import listed_periods
from qlstm_tf.scoring._auto_format_1._method import Format1Method
from qlstm_tf.scoring._method import Method
from qlstm_tf.scoring._scaling import Scaling

_FEWEST_ROWS = 28


class AutoDetector(Detector):
    """Learns what is normal for the time and the machine, and finds what departs from it.

    A score is a surprise in standard deviations: rows up to about 4 are ordinary.

    Args:
        period: Rows in one cycle, or 0 for no cycle and no calendar. By default it is found.
        window: Rows in the window whose pattern hindsight judges. By default one cycle.
        screen: Whether `fit` sets aside gross faults in its data. Turn it off if rare, large and
            irregular bursts are known to be normal.
        learn: Whether the norm and the usual score keep up with the series. Turn it off where any
            drift from the training rows is a fault.
        peers: Whether a channel is also judged by what the other channels say it should be.
        timezone: Whose clock the calendar follows, such as "Europe/Berlin"; by default that of the
            index. Stamps without a zone are read as UTC.
        direction: Which deviations count: "both", "up" or "down".
        min_change: The least distance from `expected` that counts, in the channel's units.
        given: Channels that explain the others and are not judged themselves.
        known_periods: Dates and (first, last) pairs, or a file of them, that are neither learned
            nor alerted on.
        kind: What a channel is: "auto", "plain", "counter", "angle", "states" or
            "multiplicative", whose swings grow with its level.
        calendar: What it follows: "auto", "none", "day", "weekend", "week", "date" for days such
            as the month's last, "year", or "run" for the course of a batch.

    `direction`, `min_change`, `kind` and `calendar` also take a dict by channel. The other
    parameters are those of every `Detector`; there is no "paper" threshold.

    Attributes:
        conclusions_: By channel, what `fit` took it for, such as "a counter; follows the day".
    """

    _name = "auto"
    _trains_network = True

    # For objects that were pickled before these parameters existed.
    learn = peers = True
    direction: str | Mapping[str, str] = "both"
    timezone: str | tzinfo | None = None
    min_change: float | Mapping[str, float] = 0
    given: str | Sequence[str] | None = None
    known_periods: Any = None
    kind: str | Mapping[str, str] = "auto"
    calendar: str | Mapping[str, str] = "auto"

    def __init__(
        self,
        *,
        period: int | None = None,
        window: int | None = None,
        screen: bool = True,
        learn: bool = True,
        peers: bool = True,
        timezone: str | tzinfo | None = None,
        direction: str | Mapping[str, str] = "both",
        min_change: float | Mapping[str, float] = 0,
        given: str | Sequence[str] | None = None,
        known_periods: Any = None,
        kind: str | Mapping[str, str] = "auto",
        calendar: str | Mapping[str, str] = "auto",
        false_alarm_rate: float = 1e-3,
        threshold: str | float = "calibrated",
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep_parameters(locals())

    @property
    def window_(self) -> int:
        """Rows in the window whose pattern hindsight judges."""
        return self._method.pattern_rows

    @classmethod
    def _method_in(cls, contents: Contents) -> Method:
        settings, weights = contents.settings, contents.weights
        if "stages" not in settings:
            return Format1Method(weights=weights, **settings)
        if is_format_2(settings["stages"]):
            scaling = Scaling(contents.centre, contents.spread)
            return AutoMethod.migrated(settings["stages"], weights, scaling)
        return AutoMethod(weights=weights, **settings)

    def _stored_parameters(self) -> dict[str, Any]:
        parameters = super()._stored_parameters()
        if self.known_periods is not None:
            parameters["known_periods"] = self._known_periods
        if isinstance(self.timezone, tzinfo):
            # dateutil names a zone by its file.
            name = str(self.timezone).rpartition("zoneinfo/")[2].removesuffix("')")
            parameters["timezone"] = name
        if not isinstance(self.given, str | None):
            parameters["given"] = [str(name) for name in self.given]
        return parameters

    @property
    def _known_periods(self) -> list[list[str]]:
        """Those of the fit, as their file may since have changed or gone."""
        return vars(self).get("_fitted_periods") or listed_periods(self.known_periods)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        settings_of(self.get_params(), None)

    def _fewest_rows(self) -> int:
        return max(_FEWEST_ROWS, 3 * (self.window or 0), 2 * (self.period or 0))

    def _learn(
        self,
        table: pd.DataFrame,
        starts: np.ndarray,
        y: Any,
        seed: int,
        progress: Callable[[float], None],
    ) -> Learned:
        values, seconds = self._learnable(table), seconds_of(table.index)
        # A file of known periods is read once, so that the model and its record agree.
        periods = listed_periods(self.known_periods)
        settings = self._settings(table, periods, np.isfinite(seconds).any())
        fitted = _fitting.fit(values, seconds, starts, settings, seed, progress)
        self._fitted_periods = periods
        scores = fitted.normal_scores
        if self.screen:
            scores = capped(scores, values.shape[1])
        return Learned(
            fitted.scaling, fitted.method, fitted.history, scores, scores, None, fitted.conclusions
        )

    def _settings(
        self, table: pd.DataFrame, periods: list[list[str]], has_stamps: bool
    ) -> Settings:
        zone = getattr(table.index, "tz", None)
        parameters = self.get_params() | {"known_periods": periods}
        settings = settings_of(parameters, list(table.columns), zone)
        if not has_stamps and (len(settings.known) or set(settings.calendars) - {"auto", "none"}):
            name = "known_periods" if len(settings.known) else "calendar"
            raise InputError(f"{name} needs the rows' times: give the series a DatetimeIndex")
        return settings._replace(trains_network=self._trains_network)
