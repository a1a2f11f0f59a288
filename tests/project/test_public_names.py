"""What was released stays, and nothing else becomes public unnoticed."""

import importlib
import json
import pkgutil
import re
from pathlib import Path

import pytest
from project import surface

import qlstm_tf

DOCS = "".join(page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
# These only sort private modules. The default detector's lie within a private package.
STEP_FOLDERS = [
    f"io.{step}" for step in ("decoding", "layout", "time", "channels", "values", "periods")
]


@pytest.fixture(scope="module")
def current():
    return surface.describe()


def test_released_names_parameters_and_flags_remain(current):
    for name, parameters in json.loads(surface.RELEASED.read_text()).items():
        assert name in current
        by_position = [parameter for parameter in parameters if not parameter.startswith("*")]
        assert current[name][: len(by_position)] == by_position, name
        assert set(parameters) <= set(current[name]), name


def test_every_other_module_is_private():
    modules = [module.name for module in pkgutil.walk_packages(qlstm_tf.__path__, "qlstm_tf.")]
    public = {name.removeprefix("qlstm_tf.") for name in modules if "._" not in name}
    assert public == {*surface.MODULES, "errors", "scoring", *STEP_FOLDERS}


@pytest.mark.parametrize("folder", STEP_FOLDERS)
def test_a_step_folder_offers_no_names(folder):
    names = vars(importlib.import_module(f"qlstm_tf.{folder}"))
    assert [name for name in names if not name.startswith("_")] == []


def test_every_public_name_and_flag_is_documented(current):
    names = {
        name.split(".")[-1] for name in current if name.count(".") in (1, 2) and " " not in name
    }
    flags = {flag[1:] for name in current if " " in name for flag in current[name] if "--" in flag}
    missing = [word for word in names | flags if not re.search(rf"(?<!\w){word}\b", DOCS)]
    assert sorted(missing) == []
