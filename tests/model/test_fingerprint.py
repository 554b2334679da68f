import shutil

import pytest

from survres.model import fingerprint as module
from survres.model.fingerprint import NUMERICAL, PACKAGE, source_digest, text_digest

#: With the syntax whose trees differ between versions of Python.
SAMPLE = """
class Law:
    def rate(self, age: float, *, scale=1, unit=None) -> float:
        if age > 0:
            age = age * 2.5
        print(f"μ {age:{scale}.3g} " "and" f"{unit!r:>{scale}}" "", {**vars(self)}, "")
        return age - scale
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = tmp_path / "survres"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(module, "PACKAGE", copy)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return copy


@pytest.fixture
def digest_of(package):
    def digest_of(text, digest=source_digest):
        (package / "sample.py").write_text(text, "utf-8")
        return digest("sample.py")

    return digest_of


def test_the_files_of_editors_and_macs_change_no_digest(package):
    before = text_digest(*NUMERICAL)
    (package / "model" / ".#laws.py").symlink_to("someone@somewhere.1234")
    (package / "model" / "gone.py").symlink_to("nowhere.py")
    strays = ["._laws.py", "#laws.py#", "laws.py~", ".laws.py.swp", "laws 2.py", "laws.old.py"]
    strays += [".ipynb_checkpoints/laws-checkpoint.py", "old/laws.py", "copy of solver/__init__.py"]
    for name in strays:
        (package / "model" / name).parent.mkdir(exist_ok=True)
        (package / "model" / name).write_bytes(b"\0\5\26\7")
    assert text_digest(*NUMERICAL) == before


@pytest.mark.parametrize("name", ["model/laws.py", "solver/new.py", "solver/kernels/__init__.py"])
def test_every_real_module_counts(package, name):
    before = text_digest(*NUMERICAL)
    (package / name).parent.mkdir(exist_ok=True)
    with (package / name).open("a") as file:
        file.write("x = 1\n")
    assert text_digest(*NUMERICAL) != before


def test_a_part_that_does_not_exist_is_refused():
    with pytest.raises(FileNotFoundError, match="kernels_of_old"):
        source_digest("kernels_of_old")


def test_comments_docstrings_and_layout_change_only_the_digest_of_the_text(digest_of):
    edited = '"""Laws."""\n' + SAMPLE.replace("age * 2.5", "(\nage*2.50  # why\n)")
    edited = edited.replace("Law:", "Law:\n    'A law.'").replace(
        "float:", "float:\n        'Of age.'"
    )
    assert digest_of(edited) == digest_of(SAMPLE)
    assert digest_of(edited, text_digest) != digest_of(SAMPLE, text_digest)


def test_each_edit_that_could_change_a_result_changes_the_digest(digest_of):
    edits = [("2.5", "2.5000000000000004"), ("age - scale", "scale - age"), ("> 0", ">= 0")]
    edits += [("scale=1", f"scale={x}") for x in ("1.0", "True", "0", "None", "''", "[]", "()")]
    edits += [("        print", "            print"), (".3g", ".4g"), (', "")', ")"), ("*, ", "")]
    digests = {digest_of(SAMPLE.replace(old, new, 1)) for old, new in [("", ""), *edits]}
    assert len(digests) == 1 + len(edits)


def test_the_digest_is_the_same_in_every_python(digest_of):
    """.ci/try-wheel runs this in the newest one too."""
    assert digest_of(SAMPLE) == "de7aa724ad5a9725"


def test_unchanged_code_is_not_parsed_again(digest_of, monkeypatch):
    before = digest_of(SAMPLE)
    monkeypatch.setattr(module, "ast", None)
    assert digest_of(SAMPLE) == before


def test_a_note_that_is_damaged_or_cannot_be_written_changes_no_digest(
    package, digest_of, tmp_path
):
    before = digest_of(SAMPLE)
    (note,) = (package / "__pycache__").iterdir()
    for damaged in (b"", b"\xff\0", b"0" * 16 + note.read_bytes()[16:]):
        note.write_bytes(damaged)
        assert digest_of(SAMPLE) == before
    shutil.rmtree(note.parent)
    for folder in (note.parent, tmp_path / "home"):
        folder.touch()  # a file in the way stops root too
    assert digest_of(SAMPLE) == before
