"""Numbers such as -1e42, which come from a broken sensor and which float32 cannot hold."""

import numpy as np
import pandas as pd

from qlstm_tf.scoring._scaling import RAW_LIMIT


def without_absurd_cells(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the table with gaps in their place, and a note for each channel that had any."""
    values = table.to_numpy()
    is_absurd = ((values >= RAW_LIMIT) | (values <= -RAW_LIMIT)) & np.isfinite(values)
    notes = []
    for c in np.flatnonzero(is_absurd.any(axis=0)).tolist():
        cells = values[is_absurd[:, c], c]
        notes.append(
            f"Read {len(cells):,} cell{'s' * (len(cells) > 1)} of {table.columns[c]!r} such as "
            f"{cells[0]:.6g} as no value, from a broken sensor."
        )
    return table.mask(is_absurd) if notes else table, notes
