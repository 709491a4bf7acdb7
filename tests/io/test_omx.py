import h5py
import numpy as np
import pytest

import trafficeq as te
from tests.io.samples import rows
from trafficeq import io

CELLS = np.array([[0, 5.0], [7, 0]])


def omx(tmp_path, **arrays):
    """Arguments such as data_car become the array /data/car."""
    with h5py.File(tmp_path / "m.omx", "w") as file:
        for name, array in arrays.items():
            file[name.replace("_", "/")] = array
    return tmp_path / "m.omx"


def test_a_file_written_by_openmatrix(tmp_path):
    openmatrix = pytest.importorskip("openmatrix")
    with openmatrix.open_file(tmp_path / "m.omx", "w") as file:
        file["trips"] = CELLS
        file.create_mapping("taz", [30, 10])
    assert rows(io.read_demand(tmp_path / "m.omx")) == [(30, 10, 5), (10, 30, 7)]


@pytest.mark.parametrize(
    ("lookups", "zones"),
    [
        ({}, (1, 2)),
        ({"lookup_name": np.array([b"north", b"south"])}, ("north", "south")),
        ({"lookup_taz": [7.0, 9.0], "lookup_same": [7, 9], "lookup_district": [1, 1]}, (7, 9)),
    ],
)
def test_zones(tmp_path, lookups, zones):
    assert rows(io.read_demand(omx(tmp_path, data_m=CELLS, **lookups)))[0] == (*zones, 5)


def test_several_matrices_or_lookups_ask_which(tmp_path):
    path = omx(tmp_path, data_car=CELLS, data_van=2 * CELLS, lookup_a=[1, 2], lookup_b=[3, 4])
    with pytest.raises(te.InputError, match=r"'car', 'van'.+Say which with matrix="):
        io.read_demand(path)
    with pytest.raises(te.InputError, match="Did you mean 'van'"):
        io.read_demand(path, matrix="vans")
    with pytest.raises(te.InputError, match=r"'a', 'b'.+Say which with lookup="):
        io.read_demand(path, matrix="van")
    assert rows(io.read_demand(path, matrix="van", lookup="b")) == [(3, 4, 10), (4, 3, 14)]


def test_rows_and_columns_with_their_own_lookups(tmp_path):
    path = omx(tmp_path, data_m=CELLS, lookup_rows=[1, 2], lookup_columns=[8, 9])
    with h5py.File(path, "a") as file:
        file["lookup/rows"].attrs["DIM"], file["lookup/columns"].attrs["DIM"] = 0, 1
    assert rows(io.read_demand(path)) == [(1, 9, 5), (2, 8, 7)]


def test_bad_cells_are_named_unless_declared_missing(tmp_path):
    path = omx(tmp_path, data_m=[[0, -1.0], [7, 0]], lookup_taz=[30, 10])
    with pytest.raises(te.InputError, match="30 -> 10 has -1"):
        io.read_demand(path)
    with h5py.File(path, "a") as file:
        file["data/m"].attrs["NA"] = -1
    assert rows(io.read_demand(path)) == [(10, 30, 7)]


def test_a_lookup_of_the_wrong_length_is_refused(tmp_path):
    with pytest.raises(te.InputError, match="names each of its 2 zones"):
        io.read_demand(omx(tmp_path, data_m=CELLS, lookup_taz=[1, 2, 3]))


def test_a_size_that_is_only_declared_is_refused(tmp_path):
    with h5py.File(tmp_path / "m.omx", "w") as file:
        file.create_dataset("data/m", (500_000, 500_000), float, chunks=(10, 10))
    with pytest.raises(te.InputError, match="declares 250,000,000,000 cells"):
        io.read_demand(tmp_path / "m.omx")


def test_links_to_other_files_are_not_followed(tmp_path):
    other = omx(tmp_path, data_m=CELLS).rename(tmp_path / "other.omx")
    with pytest.raises(te.InputError, match="no matrix"):
        io.read_demand(omx(tmp_path, data_m=h5py.ExternalLink(other, "data/m")))
