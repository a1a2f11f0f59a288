"""The typed weights of each stage, and their plain form in a model file."""

import functools
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, Self, TypeAlias, get_args, get_type_hints

import numpy as np

# A float32 array. Graph code also takes a tensor in its place, so that detectors of the same
# build can share one traced or converted graph.
Weight: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Part:
    """A stage's weights, its parts, and the whole numbers and flags that shape its graph."""

    def flatten(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what JSON can hold, and the arrays by their paths."""
        build: dict[str, Any] = {}
        arrays: dict[str, np.ndarray] = {}
        for name, kind in self._field_kinds().items():
            value = getattr(self, name)
            if kind is Weight:
                arrays[name] = np.asarray(value, np.float32)
            elif isinstance(value, Part):
                build[name], inner = value.flatten()
                arrays |= {f"{name}/{path}": array for path, array in inner.items()}
            else:
                build[name] = value
        return build, arrays

    @classmethod
    def restore(cls, build: Mapping[str, Any], arrays: Mapping[str, Any], path: str = "") -> Self:
        """A field that has a default may be absent, as from a file of an earlier release."""
        values = {}
        optional = {field.name for field in fields(cls) if field.default is not MISSING}
        for name, kind in cls._field_kinds().items():
            if name in optional and name not in build and path + name not in arrays:
                continue
            if kind is Weight:
                values[name] = arrays[path + name]
            elif build[name] is not None and issubclass(kind, Part):
                values[name] = kind.restore(build[name], arrays, f"{path}{name}/")
            else:
                values[name] = build[name]
        return cls(**values)

    def __post_init__(self) -> None:
        for name, kind in self._field_kinds().items():
            value = getattr(self, name)
            if kind is Weight and isinstance(value, np.ndarray | np.generic | float | int | list):
                object.__setattr__(self, name, np.asarray(value, np.float32))

    @classmethod
    @functools.cache
    def _field_kinds(cls) -> dict[str, Any]:
        """Each field's type, without the None of an optional one."""
        hints = get_type_hints(cls)
        return {f.name: (get_args(hints[f.name]) or [hints[f.name]])[0] for f in fields(cls)}
