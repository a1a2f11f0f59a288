"""Each channel's highest surprise as rows arrive, less what only repeats a fault that has ended."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._controls import Controls
from qlstm_tf.detectors._auto._grades import CLEAR, FLAGGED
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.detectors._auto.evidence._deviation import SPANS
from qlstm_tf.detectors._auto.evidence._forecast import NOISE_SPAN
from qlstm_tf.detectors._auto.evidence._observation import JUMP, NOISE, Observation
from qlstm_tf.detectors._auto.evidence._usual import PEAK
from qlstm_tf.scoring._memory import Memory

# A departure goes on while a shorter mean has this share of a longer one.
_STILL_SHARE = 0.5
# Rows for which the kinds from the noise on would report again a fault that has ended. The
# strangeness may take longer, so its count starts only once it is ordinary again.
_ECHO_ROWS = 2 * NOISE_SPAN
# Evidence that is taken over many rows flags many for each false alarm, so it counts for less.
_SPAN_POWER = -0.09
_MEAN_WEIGHTS = np.power(SPANS[1:], _SPAN_POWER, dtype=np.float32)[:, None]
_NOISE_WEIGHT = (NOISE_SPAN / 2) ** _SPAN_POWER
# A jump's return is no second fault for about a hundred rows.
_RETURN_MARGIN, _RETURN_FADE = 1.5, 0.997
# A step back of so many usual errors is that return.
_RETURN_STEP = 4.5


def fresh_jumps(
    surprises: tf.Tensor, seen: Observation, two_sided: Weight, memory: Memory
) -> tf.Tensor:
    """The surprise of each rise and fall that is not the return from an earlier one."""
    jump = surprises[:, :, JUMP]
    swing = seen.reading.value - seen.normal.fixed - seen.normal.level
    step = (swing - memory.delay("last_swing", swing, 1)) / seen.miss.scale
    keep = _RETURN_FADE * flag(tf.stack([-step, step], axis=2) < _RETURN_STEP)

    def without_returns(name: str, earlier: tf.Tensor) -> tf.Tensor:
        pending = memory.fading_max(name, keep, earlier * flag(earlier > CLEAR))
        undone = tf.reverse(memory.delay(f"last_{name}", pending, 1), [2])
        return jump * flag(jump > _RETURN_MARGIN * undone)

    # A return must not itself wait for one, or it would hide the next fault.
    jump = without_returns("departures", without_returns("jumps", jump))
    # One way only, a jump must also end on that side of the norm.
    return jump * tf.maximum(two_sided[:, None], flag(surprises[:, :, 0] > 1))


def strongest(
    surprises: tf.Tensor,
    jump: tf.Tensor,
    offsets: tf.Tensor,
    is_judged: tf.Tensor,
    controls: Controls,
    learns: bool,
    memory: Memory,
) -> tf.Tensor:
    """The highest surprise among the kinds and directions that count. `offsets` are the means."""
    # A long mean goes on showing a fault that has ended, but the next shorter one has let go.
    means = tf.stack([offsets, -offsets], axis=3)
    is_borne_out = flag(means[:, :, :-1] > _STILL_SHARE * means[:, :, 1:])
    lasting = surprises[:, :, 1:JUMP] * is_borne_out * (_MEAN_WEIGHTS if learns else 1)
    directed = tf.maximum(tf.maximum(surprises[:, :, 0], jump), tf.reduce_max(lasting, axis=2))
    directed = tf.reduce_max(directed * controls.sides, axis=2)

    # A window that holds a fault already found, or a gap, would report it again.
    others = surprises[:, :, NOISE:, 0]
    is_clear = is_judged * flag(directed < FLAGGED)
    lingers = memory.fading_max("lingers", flag(others[..., -1] > PEAK), 1 - is_clear)
    counts = tf.stack([is_clear, 1 - lingers], axis=2)
    clear_rows = memory.recur("clear", counts, counts)
    is_new = flag(clear_rows >= _ECHO_ROWS)
    others = _NOISE_WEIGHT * tf.reduce_max(others * is_new, axis=2)
    return tf.maximum(directed, others * controls.two_sided)
