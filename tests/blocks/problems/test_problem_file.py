import io
import struct
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
from scipy import sparse

from blocks import InputError, read_problem
from graphs import TooLargeError, read_graph
from scenarios.cli import main

pytestmark = pytest.mark.filterwarnings("error")
SAMPLES = Path(__file__).parents[2] / "graphs" / "reading" / "files" / "formats"
CHAIN = np.eye(3, k=1) + np.eye(3, k=-1) - 2 * np.eye(3)


def test_a_zero_d_is_accepted_and_no_other(tmp_path):
    assert np.allclose(read_problem(SAMPLES / "abcd.mat").A.at(0), 0.2 * CHAIN)
    np.savez(tmp_path / "p.npz", A=0.5 * np.eye(2), D=[[0, 1e-20]])
    with pytest.raises(InputError, match=r"D is not zero.*--arrays"):
        read_problem(tmp_path / "p.npz")


def test_e_is_applied():
    A, B, *_ = scipy.signal.cont2discrete((CHAIN / 2, np.eye(3) / 2, np.eye(3), np.zeros((3, 3))), 0.1)
    sampled = read_problem(SAMPLES / "descriptor.mat", dt=0.1)
    assert np.allclose(sampled.A.at(0), A) and np.allclose(sampled.B.at(0), B)
    with pytest.warns(UserWarning, match="--dt"):
        discrete = read_problem(SAMPLES / "descriptor.mat")
    assert np.allclose(discrete.A.at(0), CHAIN / 2) and np.allclose(discrete.B.at(0), np.eye(3) / 2)
    with pytest.warns(UserWarning, match="E is left out"):
        read_problem(SAMPLES / "descriptor.mat", arrays="A,B", dt=0.1)


def test_the_buildings_w_and_r_are_never_taken(public_data):
    with pytest.raises(InputError, match=r"--arrays A,B,C\."):
        read_problem(path := public_data / "models" / "building.mat")
    problem = read_problem(path, arrays="A,B,C", dt=0.02)
    assert problem.w is None and problem.R.at(0).tolist() == [[0.02]]


def test_arrays_renames_and_loads_nothing_else(tmp_path):
    np.savez(tmp_path / "p.npz", Asys=0.5 * np.eye(2), w=np.ones(9), notes=np.array([{}]))
    with pytest.raises(InputError, match="--arrays A=NAME"):
        read_problem(tmp_path / "p.npz")
    assert read_problem(tmp_path / "p.npz", arrays=["A=Asys"]).A.at(0)[1, 1] == 0.5


@pytest.mark.parametrize(
    ("name", "remedy"), [("continuous.mat", ["--dt", "0.1"]), ("adjacency_named_A.mat", ["--format", "mat"])]
)
def test_a_doubtful_a_names_the_flag_that_settles_it(capsys, name, remedy):
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        assert main(["inspect", str(SAMPLES / name)]) == 0
    warning = capsys.readouterr().err
    assert "warning" in warning and " ".join(remedy).removesuffix(" 0.1") in warning
    assert main(["inspect", str(SAMPLES / name), *remedy]) == 0 and not capsys.readouterr().err


@pytest.mark.parametrize("size", [3, 600])
def test_only_a_continuous_model_looks_continuous(tmp_path, size):
    heat = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(size, size), format="csc")
    scipy.io.savemat(path := tmp_path / "p.mat", {"A": heat})
    with pytest.warns(UserWarning, match="--dt"):
        read_problem(path)
    for A in (1.3 * sparse.eye(size) + 0.1 * heat, -0.5 * sparse.eye(size), sparse.eye(size, k=1)):
        scipy.io.savemat(path, {"A": A.tocsc()})
        assert read_problem(path).n == size


def mat_bytes(stored):
    scipy.io.savemat(file := io.BytesIO(), stored)
    return file.getvalue()


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ((5, 12, 2, 0, 1), (5, 12, 2, 10**9, 1)),
        ((5, 12, 2, 0, 1), (5, 12, -5, 0, 1)),
        ((5, 16, 0, 1, 2, 3), (5, 16, 0, 10**9, 2, 3)),
        ((5, 16, 0, 1, 2, 3), (5, 48, 0, 1, 2, 3)),
        ((5, 12, 2, 0, 1), (99, 12, 2, 0, 1)),
    ],
)
def test_a_damaged_sparse_matrix_is_refused(tmp_path, nested, old, new):
    stored = {"A": sparse.csc_matrix(np.roll(np.eye(3), 1, axis=1))}
    data = mat_bytes({"plant": stored} if nested else stored)
    damaged = data.replace(*(struct.pack(f"<{len(each)}i", *each) for each in (old, new)))
    assert damaged != data
    (tmp_path / "p.mat").write_bytes(damaged)
    for read in (read_problem, read_graph):
        with pytest.raises(InputError, match=r"p\.mat"):
            read(tmp_path / "p.mat")


def test_claimed_sizes_are_refused_before_room_is_made(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    with zipfile.ZipFile(tmp_path / "header.npz", "w") as archive, archive.open("A.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    data = mat_bytes({"plant": {"A": np.eye(3)}})
    (tmp_path / "nested.mat").write_bytes(
        data.replace(struct.pack("<4i", 5, 8, 3, 3), struct.pack("<4i", 5, 8, 10**5, 10**5))
    )
    packed = zlib.compress(struct.pack("<II", 14, 3 * 2**30))
    (tmp_path / "packed.mat").write_bytes(data[:128] + 2 * (struct.pack("<II", 15, len(packed)) + packed))
    for name in ("header.npz", "nested.mat", "packed.mat"):
        for read, limit in ((read_problem, "4 GiB"), (read_graph, "256 MiB")):
            with pytest.raises(TooLargeError, match=limit):
                read(tmp_path / name)
