"""A deposit, as a repository takes it and as its reader uses it."""

import json
import shutil
import subprocess

import pytest
import xarray as xr

import survres as sr
from survres.datasets.deposit import datacite, write_deposit
from survres.specs.config import load_config
from tests.cli.helpers import survres
from tests.docs.generate import blocks
from tests.sweeps.processes import small_spec, snapshot

DOI, ORCID = "10.5281/zenodo.1234567", "0000-0002-1694-233X"


def config(**metadata):
    return load_config({"sweeps": {"mine": small_spec()}, "metadata": metadata}).document()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    sr.run_sweep(small_spec(), folder / "mine.zarr")
    (folder / "mine.png").write_text("a picture")
    return [folder / "mine.zarr"], [folder / "mine.png"]


@pytest.fixture(scope="module")
def built(inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("deposit") / "share"
    write_deposit(folder, config(), *inputs, overwrite=False)
    return folder


def test_the_readmes_code_works_on_a_download_without_folders(built, inputs, tmp_path, monkeypatch):
    for file in built.rglob("*"):
        if file.is_file():
            shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    netcdf, zipped = blocks(tmp_path / "README.md", "python")
    for code in (netcdf, zipped):
        exec(code, names := {})
        with names["data"] as data:
            xr.testing.assert_equal(data, sr.open_dataset(inputs[0][0]))
    [commands] = blocks(tmp_path / "README.md", "sh")
    check_sums, *verifications = map(str.split, commands.strip().splitlines())
    assert subprocess.check_output(check_sums, text=True).count(": OK") == 6
    assert [survres(*words[1:]).code for words in verifications] == [0, 0]


@pytest.mark.parametrize(
    "work",
    [
        "echo mine > notes.txt",
        "mkdir figures; echo mine > figures/mine.png",
        "echo retouched >> mine.png",
        "echo thanks >> README.md",
        "echo '# checked' >> SHA256SUMS",
        "rm SHA256SUMS; echo mine > notes.txt; sha256sum * > SHA256SUMS",
        "rm *; echo mine > README.md; sha256sum * > SHA256SUMS",
    ],
)
def test_a_users_work_in_a_deposit_is_never_replaced(built, inputs, tmp_path, work):
    folder = shutil.copytree(built, tmp_path / "share")
    subprocess.run(work, shell=True, cwd=folder, check=True)
    before = snapshot(tmp_path)
    with pytest.raises(sr.InputError, match="did not write, or what has been changed"):
        write_deposit(folder, config(), *inputs, overwrite=True)
    assert snapshot(tmp_path) == before


def test_an_untouched_deposit_is_replaced_even_if_a_file_is_gone(built, inputs, tmp_path):
    folder = shutil.copytree(built, tmp_path / "share")
    (folder / "mine.nc").unlink()
    (link := tmp_path / "link").symlink_to(folder)
    write_deposit(link, config(doi=DOI), *inputs, overwrite=True)
    assert link.is_symlink()
    assert json.loads((folder / "datacite.json").read_text())["doi"] == DOI


def test_two_files_of_one_name_are_refused(inputs, tmp_path):
    (other := tmp_path / "Mine.png").write_text("another picture")
    with pytest.raises(sr.InputError, match=r"the name mine\.png"):
        write_deposit(tmp_path / "share", config(), inputs[0], [*inputs[1], other], False)


@pytest.mark.parametrize(
    "doi",
    [
        *(f"{prefix}{DOI}" for prefix in ("", "doi:", "DOI: ", "doi.org/", "http://dx.doi.org/")),
        f" https://doi.org/{DOI}/ ",
        "https://doi.org/10.5281%2Fzenodo.1234567?via=mail",
    ],
)
def test_a_doi_reaches_datacite_bare(doi):
    assert datacite(config(doi=doi)["metadata"])["doi"] == DOI


@pytest.mark.parametrize(
    "orcid", [ORCID, f"https://orcid.org/{ORCID}/", f"orcid.org/{ORCID}", "000000021694233x"]
)
def test_an_orcid_reaches_datacite_as_its_link(orcid):
    [creator] = datacite(config(creator={"name": "A", "orcid": orcid})["metadata"])["creators"]
    assert creator["nameIdentifiers"][0]["nameIdentifier"] == f"https://orcid.org/{ORCID}"


@pytest.mark.parametrize(
    "wrong", ["pending", "https://zenodo.org/records/1", "10.5281/", "0000-0002-1694-2339"]
)
def test_what_is_no_doi_or_orcid_is_refused(wrong):
    with pytest.raises(sr.InputError, match="must be a DOI"):
        config(doi=wrong)
    with pytest.raises(sr.InputError, match="must be a valid ORCID iD"):
        config(creator={"name": "A", "orcid": wrong})
