import shutil

import pytest

from survres.model import fingerprint as module
from survres.model.fingerprint import NUMERICAL, PACKAGE, source_digest


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = tmp_path / "survres"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(module, "PACKAGE", copy)
    return copy


def test_the_files_of_editors_and_macs_change_no_digest(package):
    before = source_digest(*NUMERICAL)
    (package / "model" / ".#laws.py").symlink_to("someone@somewhere.1234")
    (package / "model" / "gone.py").symlink_to("nowhere.py")
    strays = ["._laws.py", "#laws.py#", "laws.py~", ".laws.py.swp", "laws 2.py", "laws.old.py"]
    strays += [".ipynb_checkpoints/laws-checkpoint.py", "old/laws.py", "copy of solver/__init__.py"]
    for name in strays:
        (package / "model" / name).parent.mkdir(exist_ok=True)
        (package / "model" / name).write_bytes(b"\0\5\26\7")
    assert source_digest(*NUMERICAL) == before


@pytest.mark.parametrize("name", ["model/laws.py", "solver/new.py", "solver/kernels/__init__.py"])
def test_every_real_module_counts(package, name):
    before = source_digest(*NUMERICAL)
    (package / name).parent.mkdir(exist_ok=True)
    with (package / name).open("a") as file:
        file.write("x = 1\n")
    assert source_digest(*NUMERICAL) != before


def test_a_part_that_does_not_exist_is_refused():
    with pytest.raises(FileNotFoundError, match="kernels_of_old"):
        source_digest("kernels_of_old")
