import doctest
import re
import shutil

import pytest
import yaml

import survres as sr
from tests.docs.generate import ROOT, blocks, follow, generated

PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_references_and_the_schema_have_not_drifted():
    stale = [path.name for path, text in generated().items() if path.read_text("utf-8") != text]
    assert not stale, "run ./run python -m tests.docs.generate"


def test_every_link_leads_to_a_file():
    links = [
        (page, x)
        for page in PAGES
        for x in re.findall(r"\]\((?!http)([\w./-]+)[)#]", page.read_text("utf-8"))
    ]
    assert [link for page, link in links if not (page.parent / link).exists()] == []
    assert len(links) > 20


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "pycon")], ids=lambda x: x.name)
def test_python_examples_print_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    example = doctest.DocTestParser().get_doctest(
        "".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_table_of_equations_names_functions_that_exist():
    names = re.findall(r"`theory\.(\w+)", (ROOT / "docs" / "paper.md").read_text("utf-8"))
    assert set(names) == set(sr.theory.__all__) - {"find_peaks"}


@pytest.mark.parametrize(
    ("page", "shown"),
    [
        ("tutorial.md", "is whole"),
        pytest.param("lab.md", "bootstrap fits", marks=pytest.mark.slow),
        pytest.param("calibration.md", "Does it predict?", marks=pytest.mark.slow),
        pytest.param("samples.md", "Shares of the variance", marks=pytest.mark.slow),
        pytest.param("optimizing.md", "limit on p_relapse", marks=pytest.mark.slow),
    ],
)
def test_a_tutorials_commands_run(page, shown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert shown in follow(page)


@pytest.mark.parametrize("text", blocks(ROOT / "docs" / "drugs.md", "yaml")[1:], ids=len)
def test_each_piece_of_a_model_on_the_page_of_drugs_is_valid(text):
    piece = yaml.safe_load(text)
    if isinstance(piece, list):
        piece = {"types": {"cell": piece}, "drugs": {"drug": {"kind": "constant", "level": 1}}}
    model = sr.load_model({"types": {"cell": []}} | piece)
    assert list(model.drugs) == list(piece["drugs"])
