import h5py
import numpy as np
import pytest
import scipy.io

from simlink.errors import StorageError
from simlink.randomness import complex_normal
from simlink.storage.datasets import open_dataset
from simlink.storage.importing import Link, import_file, import_sionna, list_variables

RNG = np.random.default_rng(0)
H = complex_normal(RNG, (5, 2, 3))
AXES = "drop,user,tx"


def stored(path="out.h5"):
    with open_dataset(path) as dataset:
        return dataset.channels()


def imported(path, link, out="out.h5", **options):
    import_file(path, out, link, **options)
    return stored(out).h.squeeze()


def compound(values, real="real", imaginary="imag"):
    return np.rec.fromarrays([values.real, values.imag], names=[real, imaginary])


@pytest.mark.parametrize(
    ("values", "link"),
    [
        (H, Link(axes=AXES)),
        (np.asfortranarray(H.conj().T).astype(">c16"), Link(axes="tx, user, drop", conjugate=True)),
        (H.reshape(10, 3), Link(axes="drop*user=2,tx")),
        (H.view(float), Link(axes="drop,user,tx*part")),
        (np.stack([H.real, H.imag]), Link(axes="part,drop,user,tx")),
        (np.stack([0 * H, H], axis=1), Link(axes="drop,1,user,tx")),
        (H[:, None], Link(axes=AXES)),
        (compound(H), Link(axes=AXES)),
    ],
)
def test_any_arrangement_gives_the_same_channel(values, link):
    np.save("a.npy", values)
    np.testing.assert_array_equal(imported("a.npy", link), H)


@pytest.mark.parametrize(
    "link", [Link("a/h", AXES), Link("compound", AXES), Link("/split", AXES), Link("x", AXES, "y"), Link("named")]
)
def test_other_peoples_hdf5(link):
    with h5py.File("a.h5", "w") as file:
        file.update({"a/h": H, "compound": compound(H, "Re", "Im"), "split/real": H.real, "split/imag": H.imag})
        file.update({"x": H.real, "y": H.imag, "named": H, "note": "text"})
        file["named"].attrs["axes"] = AXES
    np.testing.assert_array_equal(imported("a.h5", link), H)


def write_v5(path):
    cell, array = np.empty((1, 5), object), np.empty((1, 5), [("h", object)])
    for drop in range(5):
        cell[0, drop] = array["h"][0, drop] = H[drop]
    scipy.io.savemat(path, {"H": H, "C": cell, "s": {"inner": {"h": H}}, "t": array, "note": "text"})


def write_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = file["s/inner/h"] = compound(H.T)
        members = [[file.create_dataset(f"#refs#/{drop}", data=compound(H[drop].T)).ref] for drop in range(5)]
        file.create_dataset("C", data=members, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
        file.create_dataset("t/h", data=members, dtype=h5py.ref_dtype)
        file.create_dataset("note", data=np.ones((4, 1), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("write", [write_v5, write_v73])
def test_matlab_arrays_cells_and_structs(write, tmp_path):
    write(tmp_path / "a.mat")
    for name in "H", "C", "s.inner.h", "t.h":
        np.testing.assert_array_equal(imported("a.mat", Link(name, AXES), f"{name}.h5"), H)
    np.testing.assert_array_equal(imported("a.mat", Link("C{2}", "user,tx,drop")), H[1])
    listing = list_variables("a.mat")
    assert "t(5).h: (2, 3) complex" in listing
    assert "note" not in listing


def test_the_three_links_of_a_surface():
    incoming, outgoing = complex_normal(RNG, (4, 3)), complex_normal(RNG, (4, 2, 5))
    np.savez("a.npz", H=H, G=incoming, R=outgoing)
    links = {"to_surface": Link("G", "element,tx"), "from_surface": Link("R", "element,user,drop", conjugate=True)}
    np.testing.assert_array_equal(imported("a.npz", Link("H", AXES), **links), H)
    np.testing.assert_array_equal(stored().to_surface[3, 0], incoming)
    np.testing.assert_array_equal(stored().from_surface[:, 0, :, 0], outgoing.conj().T)
    np.testing.assert_array_equal(imported("a.npz", None, "blocked.h5", **links), 0 * H)
    with pytest.raises(StorageError, match="element axis has length"):
        import_file("a.npz", "b.h5", None, **links | {"from_surface": Link("R", "user,element,drop")})


@pytest.mark.parametrize(
    ("link", "options", "message"),
    [
        (Link(), {}, r"(?s)--variable.*H: \(5, 2, 3\) complex"),
        (Link("H"), {}, "--axes"),
        (Link("gain", AXES), {}, 'did you mean "gains"'),
        (Link("H", "drop,tx"), {}, "needs 3 axes"),
        (Link("H", "drop,tx,tx"), {}, "twice"),
        (Link("H", "drop,user,antenna"), {}, "not an axis"),
        (Link("H", "drop*rx=2,user,tx"), {}, "does not fit"),
        (Link("gains", AXES), {}, "--power-gains"),
        (Link("gains", AXES), {"power_gains": True}, "no phases"),
        (Link("H", "drop,user,transmitter"), {"power_gains": True}, "not linear power gains"),
        (Link("objects", "drop"), {}, "never unpickled"),
        (Link("bad", AXES), {}, "NaN.* drop 3"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(link, options, message, tmp_path):
    bad = np.where(np.arange(5)[:, None, None] == 3, np.nan, H)
    np.savez("a.npz", H=H, gains=np.abs(H), objects=np.array([{}, 1]), bad=bad)
    with pytest.raises(StorageError, match=message):
        import_file("a.npz", "out.h5", link, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.h5"])
def test_a_truncated_file_is_refused(name, tmp_path):
    np.save("a.npy", H)
    np.savez("a.npz", H=H)
    scipy.io.savemat("a.mat", {"H": H})
    with h5py.File("a.h5", "w") as file:
        file["H"] = H
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-40])
    with pytest.raises(StorageError, match=f"{name}: .*truncated"):
        import_file(name, "out.h5", Link(axes=AXES))


@pytest.mark.parametrize(("drops", "message"), [(10**9, "limit of 2 GiB"), (100, "never written")])
def test_a_declared_shape_without_data_is_refused(drops, message):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("H", (drops, 2, 3), complex, chunks=(5, 2, 3))[:5] = H
    with pytest.raises(StorageError, match=message):
        import_file("a.h5", "out.h5", Link(axes=AXES))


def test_sionnas_ofdm_tensor():
    tensor = complex_normal(RNG, (5, 2, 3, 1, 4, 2, 6)).astype(np.complex64)
    with pytest.raises(StorageError, match="symbol="):
        import_sionna(tensor, "out.h5")
    import_sionna(tensor, "out.h5", symbol=1, frequencies=np.arange(6))
    np.testing.assert_array_equal(stored().h, np.einsum("burtaf->bfutra", tensor[..., 1, :]))


def test_public_files(public):
    path = public / "channels" / "miso_luo_mao_v5.mat"
    h = imported(path, Link("channel", "tx,user,drop", conjugate=True))
    np.testing.assert_array_equal(h[7], scipy.io.loadmat(path)["channel"][:, :, 7].conj().T)
    path = public / "channels" / "isac_cell_array_v5.mat"
    assert imported(path, Link("H_total{2}", "tx,user"), "cell.h5").shape == (4, 32)
    path = public / "channels" / "ic_gains.h5"
    h = imported(path, Link(axes="drop,receiver,transmitter"), "gains.h5", power_gains=True)
    with h5py.File(path) as file:
        np.testing.assert_allclose(np.abs(h) ** 2, file["channels"])
