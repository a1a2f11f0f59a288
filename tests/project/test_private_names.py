"""A name with an underscore stays in its package; docs/architecture.md has the rule."""

import ast
from collections import defaultdict
from pathlib import Path

import qlstm_tf

ROOT = Path(qlstm_tf.__file__).parent
# The writer and the reader of bundles share one format.
ALLOWED = {("export", "runtime")}
# Modules may be shared, and named tuples mark their public methods with an underscore.
NOT_PRIVATE = {path.stem for path in ROOT.rglob("_*")} | {"_asdict", "_fields", "_replace"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NOT_PRIVATE


def defined_and_used(source):
    """The private names that a module defines, and those that it takes from other objects."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                defined.add(name)
            case ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self" | "cls"), attr=name):
                defined.add(name)
            case ast.Attribute(attr=name):
                used.add(name)
            case ast.ImportFrom(module=str(module)) if module.startswith("qlstm_tf"):
                used.update(alias.name for alias in node.names)
    return set(filter(is_private, defined)), set(filter(is_private, used))


def trespasses(sources):
    """`sources` holds pairs of a package and the text of one of its modules."""
    owners, uses = defaultdict(set), set()
    for package, source in sources:
        defined, used = defined_and_used(source)
        for name in defined:
            owners[name].add(package)
        uses |= {(package, name) for name in used}
    return {
        (package, name)
        for package, name in uses
        if owners[name]
        and not any(owner == package or (package, owner) in ALLOWED for owner in owners[name])
    }


def test_a_trespass_is_noticed():
    owner = ("a", "class A:\n    def _advance(self): ...\n_LIMIT = 1")
    user = ("b", "from qlstm_tf.a import _LIMIT\nthing._advance()\nparser._actions")
    assert trespasses([owner, user]) == {("b", "_LIMIT"), ("b", "_advance")}


def test_no_package_reads_private_names_of_another():
    sources = [
        (path.relative_to(ROOT).parts[0].removesuffix(".py"), path.read_text(encoding="utf-8"))
        for path in ROOT.rglob("*.py")
    ]
    assert trespasses(sources) == set()
