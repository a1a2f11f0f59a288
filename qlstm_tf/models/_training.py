"""The training loop of every detector: seeded, stopped early, and compiled once for each shape."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import keras
import numpy as np

from qlstm_tf.errors import InputError
from qlstm_tf.models._steps import STEPS_A_CALL, Batch, State, Stepper

Examples = Callable[[np.ndarray], Batch]

_CACHE_SIZE = 16
_steppers: dict[Hashable, Stepper] = {}
_building = threading.Lock()


@dataclass(frozen=True)
class Schedule:
    """How long and how fast to train.

    An epoch is one pass over the examples, held between `min_epoch_steps` and `max_epoch_steps`
    batches, so that short series learn enough and long ones take no longer. Training ends after
    `patience` epochs without a gain of `min_gain` (relative), or never early if that is None.
    With `decay`, the learning rate falls along a cosine over `epochs`. `xla` makes a step
    several times faster, for a few seconds of compiling the first time a process meets a shape; a
    few hundred steps of a small network do not repay that.
    """

    epochs: int = 20
    batch_size: int = 64
    learning_rate: float = 1e-2
    patience: int | None = 4
    min_gain: float = 1e-3
    decay: bool = True
    xla: bool = True
    min_epoch_steps: int = 16
    max_epoch_steps: int = 64
    max_validation_steps: int = 16


@dataclass(frozen=True)
class Trained:
    """A model that holds its best weights, and `loss`, `val_loss` and `alpha` for each epoch."""

    model: keras.Model
    history: dict[str, list[Any]]


def train(
    build: Callable[..., keras.Model],
    arguments: Mapping[str, Hashable],
    examples: Examples,
    train_indices: np.ndarray,
    validation_indices: np.ndarray,
    *,
    seed: int,
    schedule: Schedule,
    progress: Callable[[float], None] | None = None,
) -> Trained:
    """Train `build(**arguments, seed=seed)` on its own loss.

    Args:
        build: Returns a model that has a `loss`, and draws on no generator but its seed's.
        examples: Maps indices to `(inputs, targets)` or `(inputs, targets, weights)`. Inputs are an
            array, or a tuple of them. A NaN target carries no loss.
        validation_indices: These choose the best epoch; if there are none, the training loss does.
        progress: Is told the share of the work that is done, after each epoch.
    """
    if not len(train_indices):
        raise InputError("there are no complete rows to train on")
    rng = np.random.default_rng(seed)
    size = schedule.batch_size
    with _building, _in_float32():
        model = build(**arguments, seed=seed)
        sample = _cut(examples, np.resize(train_indices, size), size)
        recipe = (build, tuple(sorted(arguments.items())))
        stepper = _stepper_for(recipe, model, sample, schedule.xla)
    start = state = stepper.start(model)

    steps = math.ceil(len(train_indices) / size)
    steps = min(max(steps, schedule.min_epoch_steps), schedule.max_epoch_steps)
    order = _shuffled(np.asarray(train_indices), steps * size, rng)
    validation = _validation_batches(examples, np.asarray(validation_indices), schedule)
    history: dict[str, list[Any]] = {"loss": [], "val_loss": [], "alpha": []}
    best, lowest, stale = state, math.inf, 0
    for epoch in range(schedule.epochs):
        batches = _batches(examples, next(order), size)
        state, loss = stepper.run(state, batches, _learning_rates(schedule, epoch, steps))
        val_loss = stepper.evaluate(state, start, validation) if validation else loss
        if not math.isfinite(loss + val_loss):
            break
        history["loss"].append(loss)
        history["val_loss"].append(val_loss)
        history["alpha"].append(stepper.alphas(state))
        stale = 0 if val_loss < lowest * (1 - schedule.min_gain) else stale + 1
        if val_loss < lowest:
            best, lowest = state, val_loss
        if progress:
            progress((epoch + 1) / schedule.epochs)
        if stale == schedule.patience:
            break
    return _finish(stepper, best, model, history, progress)


@contextmanager
def _in_float32() -> Iterator[None]:
    """Set aside the precision that the user chose for Keras, while a model is built and traced.

    Scoring and exports are float32, and a cached step must not depend on who compiled it.
    """
    floatx, policy = keras.config.floatx(), keras.config.dtype_policy()
    keras.config.set_floatx("float32")
    keras.config.set_dtype_policy("float32")
    try:
        yield
    finally:
        keras.config.set_floatx(floatx)
        keras.config.set_dtype_policy(policy)


def _finish(
    stepper: Stepper,
    best: State,
    model: keras.Model,
    history: dict[str, list[Any]],
    progress: Callable[[float], None] | None,
) -> Trained:
    if not history["loss"]:
        raise InputError("training diverged in its first epoch; try a lower learning_rate")
    if not history["alpha"][0]:
        del history["alpha"]
    stepper.assign(best, model)
    if progress:
        progress(1.0)
    return Trained(model, history)


def _stepper_for(recipe: Hashable, model: keras.Model, sample: Batch, xla: bool) -> Stepper:
    key = (recipe, xla, tuple(part.shape for part in keras.tree.flatten(sample)))
    stepper = _steppers.pop(key, None) or Stepper(model, sample, xla)
    _steppers[key] = stepper
    if len(_steppers) > _CACHE_SIZE:
        del _steppers[next(iter(_steppers))]
    return stepper


def _shuffled(indices: np.ndarray, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield `count` indices at a time; none comes again until all have come."""
    waiting = indices[:0]
    while True:
        while len(waiting) < count:
            waiting = np.concatenate([waiting, rng.permutation(indices)])
        yield waiting[:count]
        waiting = waiting[count:]


def _validation_batches(
    examples: Examples, indices: np.ndarray, schedule: Schedule
) -> list[tuple[Batch, int]]:
    if not len(indices):
        return []
    steps = min(math.ceil(len(indices) / schedule.batch_size), schedule.max_validation_steps)
    spread = np.linspace(0, len(indices), steps * schedule.batch_size, endpoint=False).astype(int)
    return list(_batches(examples, indices[spread], schedule.batch_size))


def _batches(examples: Examples, indices: np.ndarray, size: int) -> Iterator[tuple[Batch, int]]:
    for first in range(0, len(indices), STEPS_A_CALL * size):
        some = indices[first : first + STEPS_A_CALL * size]
        yield _cut(examples, some, size), len(some) // size


def _cut(examples: Examples, indices: np.ndarray, size: int) -> Batch:
    """Return each part as `[STEPS_A_CALL, size, ...]`, padded so that the shape never changes."""

    def pad(part: np.ndarray) -> np.ndarray:
        padded = np.zeros((STEPS_A_CALL * size, *part.shape[1:]), np.float32)
        padded[: len(part)] = part
        return padded.reshape(STEPS_A_CALL, size, *part.shape[1:])

    return keras.tree.map_structure(pad, examples(indices))


def _learning_rates(schedule: Schedule, epoch: int, steps: int) -> np.ndarray:
    done = (epoch + np.arange(steps) / steps) / schedule.epochs
    factor = 0.51 + 0.49 * np.cos(np.pi * done) if schedule.decay else np.ones(steps)
    return schedule.learning_rate * factor
