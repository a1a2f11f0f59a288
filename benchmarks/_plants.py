"""Three simulated plants with known faults. All runs of a plant open with the same training rows.

The channels that may be blamed for a fault, and the FCCU's onsets, are model-labelled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

# A plant takes a while to settle after a fault, so these rows are neither healthy nor faulty.
_RECOVERY_ROWS = 24

_TEP_ONSET = 160
_TEP_CAUSES = {
    **dict.fromkeys((4, 11, 14), "XMV10 XMEAS9 XMEAS21"),
    5: "XMV11 XMEAS22 XMEAS11",
    6: "XMEAS1 XMV3",
    7: "XMEAS4 XMV4",
}

_NEAR_TANK = {
    1: "L_T1 PU1 PU2 PU3 P_J280 P_J269",
    4: "L_T4 PU6 PU7 P_J302 P_J415",
    7: "L_T7 PU10 PU11 P_J307 P_J317",
}
# The first hour and the hours of each attack, from the organisers' tables, and its tank.
_ATTACKS = (
    ("2016-09-13 23:00", 50, 7),
    ("2016-09-26 11:00", 24, 7),
    ("2016-10-09 09:00", 60, 1),
    ("2016-10-29 19:00", 94, 1),
    ("2016-11-26 17:00", 60, 4),
    ("2016-12-06 07:00", 94, 4),
    ("2016-12-14 15:00", 110, 4),
)

_FCCU_TRAINING_ROWS, _FCCU_ONSET = 5 * 24 * 60, 120
_FCCU_CAUSES = {
    "UAf_decrease": "v8 v22 v28",
    "condEff_decrease": "v18 v27 v34 v35 v40 v43",
    "deltaP_increase": "v4 v21 v23",
    "CAB_valveLeak": "v19",
    "Fhn_sensorDrift": "v36",
}


class Fault(NamedTuple):
    start: int
    stop: int
    causes: Sequence[str]  # the channels that may be blamed; empty if they are not known


@dataclass(frozen=True)
class Run:
    table: pd.DataFrame
    train_rows: int
    faults: Sequence[Fault]
    unjudged: range = range(0)

    @property
    def faulty(self) -> np.ndarray:
        rows = np.zeros(len(self.table), bool)
        for fault in self.faults:
            rows[fault.start : fault.stop] = True
        return rows

    @property
    def healthy(self) -> np.ndarray:
        """The rows on which a flag is false. None is a training row, or counts in two runs."""
        rows = np.arange(len(self.table)) >= self.train_rows
        rows[self.unjudged.start : self.unjudged.stop] = False
        for fault in self.faults:
            rows[fault.start : fault.stop + _RECOVERY_ROWS] = False
        return rows


class Plant(NamedTuple):
    name: str
    runs: list[Run]

    @property
    def normal(self) -> pd.DataFrame:
        return self.runs[0].table[: self.runs[0].train_rows]


def tep(data: Path) -> Iterator[Run]:
    """The Tennessee Eastman process: both healthy files train, and each of 21 faults is a run."""
    names = [*(f"XMEAS{k}" for k in range(1, 42)), *(f"XMV{k}" for k in range(1, 12))]
    # This one file is stored with a line for each channel.
    normal = np.r_[np.loadtxt(data / "tep/d00.dat").T, np.loadtxt(data / "tep/d00_te.dat")]
    for number in range(1, 22):
        values = np.r_[normal, np.loadtxt(data / f"tep/d{number:02}_te.dat")]
        fault = Fault(len(normal) + _TEP_ONSET, len(values), _TEP_CAUSES.get(number, "").split())
        yield Run(pd.DataFrame(values, columns=names), len(normal), [fault])


def batadal(data: Path) -> Iterator[Run]:
    """A town's water network: a clean year trains, and half a year with seven attacks follows."""
    clean, attacked = (
        pd.read_csv(data / f"batadal/BATADAL_dataset0{k}.csv", skipinitialspace=True, index_col=0)
        for k in (3, 4)
    )
    # The second file has two decimals, which alone would set its rows apart from the first's.
    table = pd.concat([clean, attacked]).drop(columns="ATT_FLAG").astype(float).round(2)
    table.index = pd.to_datetime(table.index, format="%d/%m/%y %H")
    faults = []
    for first_hour, hours, tank in _ATTACKS:
        start, near = int((table.index < pd.Timestamp(first_hour)).sum()), _NEAR_TANK[tank].split()
        causes = [name for name in table.columns if name in near or name[2:] in near]
        faults.append(Fault(start, start + hours, causes))
    yield Run(table, len(clean), faults)


def fccu(data: Path) -> Iterator[Run]:
    """A catalytic cracker: five days train, two healthy ones follow, and then one of five faults.

    A faulty file does not start where the healthy one ends, so its rows before the onset are not
    judged.
    """

    def read(name: str) -> pd.DataFrame:
        path = data / f"fccu/{name}_outputs.csv"
        return pd.read_csv(path, header=None, index_col=0).add_prefix("v")

    normal = read("NOC_varyingFeedFlow")
    onset = len(normal) + _FCCU_ONSET
    for number, (name, causes) in enumerate(_FCCU_CAUSES.items()):
        table = pd.concat([normal, read(name)], ignore_index=True)
        unjudged = range(0 if number else len(normal), onset)
        yield Run(table, _FCCU_TRAINING_ROWS, [Fault(onset, len(table), causes.split())], unjudged)


PLANTS = {"TEP": tep, "BATADAL": batadal, "FCCU": fccu}


def plants(data: Path) -> Iterator[Plant]:
    for name, load in PLANTS.items():
        if not (folder := data / "equipment" / name.lower()).is_dir():
            raise SystemExit(f"no benchmark files in {folder}; docs/benchmarks.md gives the layout")
        yield Plant(name, list(load(folder.parent)))


def mean_auroc(runs: Sequence[Run], scores: Sequence[np.ndarray]) -> float:
    """Hold each run's faulty rows against the healthy rows of all runs, and take the mean."""
    pairs = list(zip(runs, scores, strict=True))
    healthy = np.concatenate([score[run.healthy] for run, score in pairs])
    pooled = [np.r_[healthy, score[run.faulty]] for run, score in pairs]
    areas = [roc_auc_score(np.arange(len(rows)) >= len(healthy), rows) for rows in pooled]
    return float(np.mean(areas))
