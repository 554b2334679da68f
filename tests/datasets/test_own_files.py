"""No command replaces a picture or a model file that is the user's."""

import io
import re
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from PIL import Image

import survres as sr
from survres.claims.table import write_table
from survres.datasets.drafts import drafting
from survres.figures import style
from survres.figures.explorer import write_explorer
from tests.cli.helpers import survres
from tests.sweeps.processes import LAWS, save, snapshot

FILM = "duration,fate\n" + "".join(f"{20 + n / 5},divided\n{15 + n / 7},died\n" for n in range(30))
FIT = "fit film.csv --family gamma --persistence no --bootstrap 0"
#: Command lines, and a file that each writes.
COMMANDS = [
    (f"{FIT} -o m.yaml", "m.yaml"),
    (f"{FIT} -o m.yaml", "m-fit.png"),
    (f"{FIT} --plot a.svg", "a.svg"),
    ("optimize spec.yaml --max-points 4 --max-seconds 0", "spec-map.png"),
    ("show spec.yaml", "spec-model.png"),
    ("show spec.yaml -o first.svg -o second.pdf", "second.pdf"),
    ("plot data.zarr -o first.html -o second.svg", "second.svg"),
    ("plot data.zarr -o first.svg -o second.html", "second.html"),
    ("claims data.zarr -o first.md -o second.html", "second.html"),
    ("figure fig3c -o first.svg -o second.pdf", "second.pdf"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, original):
    (tmp_path / "data.zarr").symlink_to(original)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "film.csv").write_text(FILM)
    save({"parameters": LAWS}, tmp_path / "spec.yaml")
    return tmp_path


def assert_refused_at_once(line, folder, words):
    before, outcome = snapshot(folder), survres(*line.split())
    assert (outcome.code, outcome.out, snapshot(folder)) == (2, "", before)
    assert words in outcome.err


@pytest.mark.parametrize(("line", "name"), COMMANDS)
def test_a_users_file_stops_the_command_before_any_work(line, name, folder):
    (folder / name).write_text("mine")
    assert_refused_at_once(line, folder, f"{name} exists")


@pytest.mark.slow
@pytest.mark.parametrize(("line", "name"), COMMANDS[1:-1])  # the last needs the paper's sweeps
def test_overwrite_replaces_a_users_file(line, name, folder):
    (folder / name).write_text("mine")
    assert survres(*line.split(), "--overwrite").code == 0
    assert (folder / name).stat().st_size > 100


@pytest.mark.parametrize(("line", "name"), COMMANDS)
def test_a_folder_is_never_replaced(line, name, folder):
    (folder / name).mkdir()
    (folder / name / "notes.txt").write_text("mine")
    assert_refused_at_once(f"{line} --overwrite", folder, "is a folder")


def test_a_folder_that_appears_during_the_work_is_not_replaced(folder):
    def write():
        with drafting(folder / "a.csv", overwrite=True) as draft:
            draft.write_text("ours")
            (folder / "a.csv").mkdir()

    with pytest.raises(sr.InputError, match="is a folder"):
        write()


@pytest.mark.parametrize(
    ("line", "source"),
    [
        ("fit a.yaml -o a.yaml", "a.yaml"),
        ("fit a.png --plot a.png", "a.png"),
        ("fit film.csv --edges a.yaml -o a.yaml", "a.yaml"),
        ("show a.svg -o a.svg", "a.svg"),
        ("optimize a.svg -o a.svg", "a.svg"),
    ],
)
def test_an_input_is_never_replaced(line, source, folder):
    save({"parameters": LAWS}, folder / source)
    assert_refused_at_once(f"{line} --overwrite", folder, "is the input")


def test_a_picture_that_has_no_place_is_refused_before_the_model_is_written(folder):
    assert_refused_at_once(f"{FIT} -o m.yaml --plot film.csv/a.png", folder, "another place")


def test_a_fit_replaces_its_own_model_until_a_comment_or_a_title_is_added(folder):
    line, model = f"{FIT} -o m.yaml", folder / "m.yaml"
    assert [survres(*line.split()).code for _ in range(2)] == [0, 0]
    text = model.read_text()
    for edited in (f"# Mine\n{text}", f"{text}# Mine\n", text.replace("Fit to", "My fit to")):
        model.write_text(edited)
        assert_refused_at_once(line, folder, "--overwrite")
    assert survres(*line.split(), "--overwrite").code == 0
    assert model.read_text() == text


@pytest.mark.parametrize("ending", ["png", "pdf", "svg", "md", "html"])
def test_a_file_of_any_format_is_replaced_until_one_bit_of_it_changes(ending, folder, original):
    def write(**options):
        if ending == "md":
            return write_table([], path, **options)
        if ending == "html":
            return write_explorer(sr.open_dataset(original), path, **options)
        return style.save(Figure((1, 1)), [path], **options)

    path = folder / f"a.{ending}"
    write()
    write()
    ours = path.read_bytes()
    for at in (0, len(ours) // 2, len(ours) - 30, len(ours) - 1):
        path.write_bytes(changed := ours[:at] + bytes([ours[at] ^ 1]) + ours[at + 1 :])
        with pytest.raises(sr.InputError, match="--overwrite"):
            write()
        assert path.read_bytes() == changed
    write(overwrite=True)
    assert path.read_bytes() == ours


def test_a_users_link_is_not_replaced(folder):
    style.save(Figure((1, 1)), [folder / "a.svg"])
    (folder / "spec-model.png").symlink_to("nowhere")
    (folder / "b.svg").symlink_to("a.svg")
    assert_refused_at_once("show spec.yaml", folder, "--overwrite")
    assert_refused_at_once("show spec.yaml -o b.svg", folder, "--overwrite")


def test_pictures_stay_valid_with_their_checksums(folder):
    style.save(Figure((1, 1)), paths := [folder / f"a.{x}" for x in ("png", "svg", "pdf")])
    png, svg, pdf = (path.read_bytes() for path in paths)
    Image.open(io.BytesIO(png)).verify()  # every chunk's CRC
    assert "survres checksum" in Image.open(io.BytesIO(png)).text["Comment"]
    assert ElementTree.fromstring(svg).tag.endswith("svg")
    assert pdf[int(re.search(rb"\nstartxref\n(\d+)\n%%EOF\n\Z", pdf)[1]) :].startswith(b"xref")
