"""The public names and flags, as plain data. Run this file to record those of a release."""

import argparse
import importlib
import inspect
import json
from pathlib import Path

from qlstm_tf.cli._main import build_parser

RELEASED = Path(__file__).parents[1] / "fixtures" / "released-names.json"
MODULES = (
    *("cli", "detectors", "distributions", "export", "fleet", "io", "layers", "losses"),
    *("metrics", "models", "report", "runtime", "windows"),
)


def describe():
    """Map each public name to its parameters, and each command to its flags."""
    return dict(sorted([*_python_names(), *_commands("qlstm", build_parser())]))


def _python_names():
    for path in ("qlstm_tf", *(f"qlstm_tf.{name}" for name in MODULES)):
        module = importlib.import_module(path)
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{path}.{name}", _parameters(value)
            for member in _own_members(value):
                yield f"{path}.{name}.{member}", _parameters(getattr(value, member))


def _own_members(value):
    bases = [base for base in getattr(value, "__mro__", ()) if "qlstm_tf" in base.__module__]
    return {name for base in bases for name in vars(base) if not name.startswith(("_", "set_"))}


def _parameters(value):
    """Names in their order; a star marks those that can only be given by name."""
    function = value.__init__ if inspect.isclass(value) else value
    if not inspect.isfunction(function):
        return []
    parameters = inspect.signature(function).parameters.values()
    return [("" if p.kind is p.POSITIONAL_OR_KEYWORD else "*") + p.name for p in parameters]


def _commands(name, parser):
    yield name, [f"*{flag}" for action in parser._actions for flag in action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, command in action.choices.items():
                yield from _commands(f"{name} {word}", command)


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in describe().items())
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
