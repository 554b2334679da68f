import pickle
import subprocess
import sys
from importlib import import_module
from importlib.machinery import PathFinder

import pytest

import survres as sr
from survres.moved import MOVED


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_very_module_at_the_new_one(old, new):
    module = import_module(f"survres.{old}")
    assert module is import_module(f"survres.{new}")
    assert module.__name__ == module.__spec__.name == f"survres.{new}"
    folder = import_module(f"survres.{old}".rpartition(".")[0])
    assert PathFinder.find_spec(f"survres.{old}", folder.__path__) is None, "a file hides the row"


def test_every_form_of_import_finds_an_old_path_in_a_fresh_process_without_a_warning():
    program = (
        "from survres.sweeps.spec import load_spec\n"
        "from survres.sweeps import config\n"
        "import survres.cli.common\n"
        "print(load_spec.__module__, config.__name__, survres.cli.common.note.__module__)"
    )
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", program], text=True)
    assert printed.split() == ["survres.specs.spec", "survres.specs.config", "survres.console"]


def test_a_path_that_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError, match=r"survres\.sweeps\.nothing"):
        import_module("survres.sweeps.nothing")


@pytest.mark.filterwarnings("ignore::survres.lab.FitWarning")
def test_a_fit_that_was_pickled_under_the_old_paths_loads():
    fit = sr.fit(range(1, 41), ["divided"] * 40)
    old = pickle.dumps(fit, protocol=0)  # the protocol whose module paths are lines of text
    old = old.replace(b"lab.fitting.results", b"lab.fitting").replace(b"lab.tables.", b"lab.")
    assert b"survres.lab.cells" in old
    assert pickle.loads(old) == fit
