import gc
import sys
import types

import pytest

from qlstm_tf._common._lazy import lazy_attributes


@pytest.mark.parametrize("collecting", [True, False])
def test_a_failed_import_leaves_the_collector_as_it_was(collecting, monkeypatch):
    monkeypatch.setitem(sys.modules, "hollow", types.ModuleType("hollow"))
    find = lazy_attributes("hollow", {"Name": "absent"})
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(ModuleNotFoundError):
            find("Name")
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
