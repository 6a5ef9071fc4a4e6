"""Formats told by their content; MAT-files; partition files; workbook formulas."""

import pickle
import sys
import zipfile
from collections import Counter

import numpy as np
import openpyxl
import pytest
from grids import TWO_BUS
from scipy.io import savemat

import gridclear as gc
from gridclear.cases.formats.matpower.matlab import run_script
from gridclear.cases.regions import partition


@pytest.mark.parametrize("as_struct", [True, False])
def test_mat_file_under_any_name(write, tmp_path, as_struct):
    fields = run_script(TWO_BUS, "").fields
    savemat(tmp_path / "grid.dat", {"mpc": fields} if as_struct else fields, do_compression=True)
    assert gc.load_case(tmp_path / "grid.dat") == gc.load_case(write("grid.txt", TWO_BUS))


def test_mat_file_of_version_4(tmp_path):
    tables = {
        "baseMVA": 100.0,
        "bus": [[1, 3, 70, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]],
        "gen": [[1, 0, 0, 9, -9, 1, 100, 1, 80, 0]],
        "branch": np.empty((0, 11)),
    }
    savemat(tmp_path / "old.mat", tables, format="4")
    case = gc.load_case(tmp_path / "old.mat")
    assert (case.loads[0].p, case.generators[0].p_max) == (70, 80)


def test_mat_file_keeps_the_limit_on_size(tmp_path, monkeypatch):
    monkeypatch.setattr("gridclear.cases.formats.matpower.mat_files.MAX_FILE_BYTES", 2**20)
    savemat(tmp_path / "big.mat", {"bus": np.zeros((1000, 1000))}, do_compression=True)
    with pytest.raises(gc.InputError, match="unpacks to more than"):
        gc.load_case(tmp_path / "big.mat")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", '{"bus": {}, "branch": {}, "per_unit": true}', "PowerModels JSON.*export_mat"),
        ("a.txt", "Clear\nNew Circuit.feeder basekv=12.47", "OpenDSS.*convert"),
        ("a.m", pickle.dumps({"bus": 1}), "pickle"),
        ("a.mat", b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "not a readable MAT-file"),
        ("a.mat", "# Created by Octave 8\n# name: mpc\n# type: scalar struct\n", "Octave.*-v7"),
        ("a.mat", b"Octave-1-L" + bytes(20), "Octave.*-v7"),
        ("a.h5", b"\x89HDF" + bytes(800) + b"# Created by Octave 8", "Octave.*-v7"),
    ],
    ids=range(8),
)
def test_what_is_not_read_is_named(cli, write, name, content, cause):
    path = write(name, content)
    with pytest.raises(gc.InputError, match=cause):
        gc.load_study(path).load_case()


def test_a_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(gc.InputError, match="the extra `pypsa`"):
        gc.load_case(write("a.nc", b"CDF\x01"))


@pytest.mark.parametrize("first", ["", "bus_number,area_number\n", "Bus ID,Zone\n"])
@pytest.mark.parametrize("mark", ",;")
def test_partition_files_with_other_headings_or_none(write, first, mark):
    text = first + "".join(f"{bus},{1 + (bus > 4)}\n" for bus in range(1, 10))
    regions = partition(gc.load_case("case9"), write("parts.csv", text.replace(",", mark)))
    assert list(regions.values()) == list("111122222")


@pytest.mark.parametrize(("name", "count"), [("case9", 9), ("case9", 4), ("case118", 5)])
def test_regions_without_metis_are_connected_and_of_like_size(monkeypatch, name, count):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    case = gc.load_case(name)
    regions = partition(case, count)
    inner = [line for line in case.branches if regions[line.from_bus] == regions[line.to_bus]]
    assert len(list(case.replace(branches=inner).islands())) == count
    assert max(Counter(regions.values()).values()) <= 1.5 * len(case.buses) / count


@pytest.mark.parametrize(
    ("saved", "uncalculated", "limit"),
    [
        ("><f>A</f><v>0</v>", True, None),
        ("><f>A</f><v>0</v>", False, 0),
        (' t="str"><f>A</f><v></v>', False, 7),
    ],
)
def test_saved_values_of_formulas(tmp_path, write, saved, uncalculated, limit):
    book = openpyxl.Workbook()
    for row in (["name", "p_max"], [1, 12345]):
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
        zipfile.ZipFile(tmp_path / "units.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode().replace(' t="n"><v>12345</v>', saved)
            new.writestr(name, text if uncalculated else text.replace('fullCalcOnLoad="1"', ""))
    write("grid.m", TWO_BUS.replace("1 200 0", "1 7 0"))
    study = gc.load_study(write("s.toml", "case = 'grid.m'\ngenerators = 'units.xlsx'"))
    if limit is None:
        with pytest.raises(gc.InputError, match="line 2: a formula has no saved value"):
            study.load_case()
    else:
        assert study.load_case().generators[0].p_max == limit


def test_a_quoted_format_number_is_explained(write):
    with pytest.raises(gc.InputError, match="without quotes: format = 1"):
        gc.load_study(write("s.toml", 'format = "1"\ncase = "case9"'))
