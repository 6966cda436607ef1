"""Channels that are split, given as paths, or wanted only in part."""

import gzip
import struct
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import simlink
from simlink.errors import StorageError
from simlink.randomness import complex_normal
from simlink.storage.importing import Link, Precoders, TableOptions, import_file, import_sionna, list_variables
from tests.runs import MRT, scenario

RNG = np.random.default_rng(1)
H = complex_normal(RNG, (12, 2, 3))
AXES = "drop,user,tx"


def stored():
    with simlink.open_dataset("out.h5") as dataset:
        h = dataset.channels().h.squeeze()
    Path("out.h5").unlink()
    return h


def imported(path, link, **options):
    import_file(path, "out.h5", link, **options)
    return stored()


def cell(members):
    array = np.empty((1, len(members)), object)
    for index, member in enumerate(members):
        array[0, index] = member
    return array


def test_variables_and_cells_are_joined():
    users = cell([{"channel": h[None], "loc": np.ones(3)} for h in H.reshape(24, 3)])
    contents = {f"d{drop}": h for drop, h in enumerate(H)} | {"u1": H[:, 0].T, "u2": H[:, 1].T}
    scipy.io.savemat("a.mat", contents | {"set": cell([{"user": users}]), "parts": cell([H[:5], H[5:]])})
    for link in (
        Link("u1, u2", "user,tx,drop"),
        Link("d*", AXES),
        Link("set{1}.user.channel", "drop*user=2,rx,tx"),
        Link("set{1}.user{:}.channel", "drop*user=2,rx,tx"),
        Link("set.user.channel", "drop*user=2,tx"),
        Link("parts", AXES),
    ):
        np.testing.assert_array_equal(imported("a.mat", link), H, err_msg=str(link))
    np.testing.assert_array_equal(imported("a.mat", Link("u2,u1", "user,tx,drop")), H[:, ::-1])
    np.testing.assert_array_equal(imported("a.mat", Link("u*", "tx,user"), join="user"), np.vstack(H.swapaxes(0, 1)))
    for link, message in (
        (Link("u1,d1", AXES), "does not fit"),
        (Link("u*", "tx,user"), "--join"),
        (Link("u1,u1"), "twice"),
    ):
        with pytest.raises(StorageError, match=message):
            imported("a.mat", link)


def test_files_are_joined_in_the_order_of_their_numbers():
    for drop, h in enumerate(H):
        np.save(f"h{drop}.npy", h)
    for files in "h*.npy", sorted(Path().glob("h*.npy")), [f"h{drop}.npy" for drop in range(12)]:
        np.testing.assert_array_equal(imported(files, Link(axes=AXES)), H)
    np.testing.assert_array_equal(imported(["h3.npy", "h1.npy"], Link(axes=AXES)), H[[3, 1]])


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"drops": 5}, H[:5]),
        ({"drops": "5"}, H[:5]),
        ({"drops": "2-4,7"}, H[[2, 3, 4, 7]]),
        ({"drops": "1::3", "users": [1]}, H[1::3, 1]),
        ({"drops": range(3), "users": "1,0"}, H[:3, ::-1]),
    ],
)
def test_a_part_is_kept(options, kept):
    np.save("a.npy", H)
    np.testing.assert_array_equal(imported("a.npy", Link(axes=AXES), **options), kept)


@pytest.mark.parametrize("drops", [0, 13, "3-12", "5-2", "1,1", "a", [-1], [0.5], ""])
def test_a_part_that_is_not_there_is_refused(drops):
    np.save("a.npy", H)
    with pytest.raises(StorageError, match="--drops"):
        imported("a.npy", Link(axes=AXES), drops=drops)


def test_bad_drops_and_users_left_over_have_a_remedy():
    np.save("nan.npy", np.where(np.arange(12)[:, None, None] % 5 == 4, np.nan, H))
    import_file("nan.npy", "out.h5", Link(axes=AXES), skip_bad_drops=True)
    assert "left out 2 bad drops: 4, 9" in simlink.inspect_dataset("out.h5").facts["source"]
    np.testing.assert_array_equal(stored(), np.delete(H, [4, 9], 0))
    np.save("odd.npy", H.reshape(24, 3)[:7])
    with pytest.raises(StorageError, match="--drops 3"):
        imported("odd.npy", Link(axes="drop*user=2,tx"))
    np.testing.assert_array_equal(imported("odd.npy", Link(axes="drop*user=2,tx"), drops=3), H[:3])


@pytest.mark.parametrize(
    ("options", "used"),
    [
        ({"spacing_hz": 30e3}, slice(3, 27)),
        ({"frequencies": "f"}, slice(3, 27)),
        ({"spacing_hz": 30e3, "subcarriers": "6-29"}, slice(6, 30)),
    ],
)
def test_a_link_finds_its_subcarriers_by_frequency(options, used):
    wide = complex_normal(RNG, (2, 30, 2, 4))
    np.savez("a.npz", h=wide, f=3.5e9 + 30e3 * np.arange(30))
    import_file("a.npz", "out.h5", Link("h", "drop,subcarrier,user,tx"), **options)
    keys = {"drops": 2, "link": {"symbols": 240}, "ofdm": {"subcarriers": 24, "subcarrier_spacing_hz": 30e3}}
    source = simlink.load_scenario(scenario(MRT, channel={"model": "dataset", "path": "out.h5"}, **keys)).sources[0]
    h = source.model.draw(0, range(2), 30e3 * np.arange(-12, 12)).h
    np.testing.assert_array_equal(h.squeeze(), wide[:, used])


@pytest.mark.parametrize(("slots", "step"), [(None, 1), ("::2", 2)])
def test_a_slot_axis_is_a_time_series(slots, step):
    incoming, outgoing = complex_normal(RNG, (5, 3)), complex_normal(RNG, (2, 5))
    np.savez("a.npz", h=H, g=incoming, r=outgoing)
    surface = {"to_surface": Link("g", "element,tx"), "from_surface": Link("r", "user,element")}
    import_file("a.npz", "out.h5", Link("h", "drop*slot=4,user,tx"), slot_s=1e-3, slots=slots, **surface)
    assert f"{4 // step} slots, 0.00{step} s apart" in simlink.inspect_dataset("out.h5").facts["time"]
    with simlink.open_dataset("out.h5") as dataset:
        series = dataset.channels().at(1e-4, step * 1e-3, 4 // step)
    np.testing.assert_array_equal(series.h.squeeze(), H[::step])
    np.testing.assert_array_equal(series.to_surface[-1, 0], incoming)


def test_sionnas_time_steps_become_slots():
    tensor = complex_normal(RNG, (2, 2, 1, 1, 4, 3, 6))
    import_sionna(tensor, "out.h5", slot_s=1.0)
    with simlink.open_dataset("out.h5") as dataset:
        np.testing.assert_array_equal(dataset.channels().at(2.5).h, np.einsum("burtaf->bfutra", tensor[..., 2, :]))


def test_taps_give_their_fourier_transform():
    taps = complex_normal(RNG, (3, 2, 4))
    np.save("a.npy", taps)
    h = imported("a.npy", Link(axes="drop,user,path", delays=1 / (8 * 30e3)), spacing_hz=30e3, subcarriers=8)
    np.testing.assert_allclose(h, np.fft.fftshift(np.fft.fft(taps, 8), -1).swapaxes(1, 2), atol=1e-12)
    np.testing.assert_allclose(imported("a.npy", Link(axes="drop,user,path"), subcarriers=1), taps.sum(-1))
    with pytest.raises(StorageError, match="--delays"):
        imported("a.npy", Link(axes="drop,user,path"), spacing_hz=30e3, subcarriers=8)


def test_paths_of_sionna_and_quadriga():
    a, tau = complex_normal(RNG, (2, 2, 1, 4, 3, 1)), 1e-6 * RNG.random((2, 1, 3))
    a[1, ..., 2, :], tau[1, :, 2] = 0, -1
    offsets, grid = 30e3 * np.arange(-3, 3), {"spacing_hz": 30e3, "subcarriers": 6}
    h = np.einsum("urtp,upf->furt", a[:, :, 0, ..., 0], np.exp(-2j * np.pi * tau[:, 0, :, None] * offsets))
    np.savez("rt.npz", a=a, tau=tau, ns=1e9 * tau)
    axes = "user,rx,transmitter,tx,path,0"
    np.testing.assert_allclose(imported("rt.npz", Link("a", axes, delays="tau"), **grid), h)
    with pytest.raises(StorageError, match="in seconds"):
        imported("rt.npz", Link("a", axes, delays="ns"), **grid)
    for paths in (a, tau), (a[None], tau[None]):
        import_sionna(paths, "out.h5", frequencies=offsets)
        np.testing.assert_allclose(stored(), h)
    users = np.empty((1, 2), [("coeff", object), ("delay", object)])
    for user, count in enumerate((3, 2)):
        users[0, user] = a[user, :, 0, :, :count, 0], tau[user, 0, :count, None]
    scipy.io.savemat("quadriga.mat", {"c": users})
    link = Link("c.coeff", "user,rx,tx,path,drop", delays="c.delay")
    np.testing.assert_allclose(imported("quadriga.mat", link, **grid), h)


@pytest.mark.parametrize(
    ("parts", "first", "second"),
    [
        ("mag-deg", abs(H), np.angle(H, True)),
        ("mag-rad", abs(H), np.angle(H)),
        ("db-deg", 20 * np.log10(abs(H)), np.angle(H, True)),
    ],
)
def test_magnitude_and_phase_are_not_taken_for_real_and_imaginary(parts, first, second):
    first = first - 30 * (parts == "db-deg")
    np.savez("a.npz", x=first, y=second, both=np.stack([first, second], -1))
    for link in Link("x", AXES, "y"), Link("both", f"{AXES},part"):
        with pytest.raises(StorageError, match="--parts"):
            imported("a.npz", link)
        np.testing.assert_allclose(imported("a.npz", link, parts=parts), H * 10 ** (-1.5 * (parts == "db-deg")))


def test_array_types_and_records():
    pair = np.dtype([("re", "f8"), ("im", "f8")])
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("h", (12,), np.dtype((pair, (2, 3))))[...] = H.view(pair)
        file["log"] = np.rec.fromarrays([np.arange(12), H], dtype=[("time", int), ("csi", complex, (2, 3))])
    for name in "h", "log.csi":
        np.testing.assert_array_equal(imported("a.h5", Link(name, AXES)), H)


def test_an_array_that_cannot_be_read_leaves_the_choice_open():
    np.savez("a.npz", h=np.array([H, H[:2]], object), power=np.ones(5))
    with pytest.raises(StorageError, match="--variable"):
        imported("a.npz", Link(axes="drop"), power_gains=False)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_matlab_objects_are_named_and_spoil_nothing():
    reference = np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4")
    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    scipy.io.savemat("a.mat", {"H": H})
    with Path("a.mat").open("ab") as file:
        for name, kind in (b"note", b"string"), (b"c", b"qd_channel"):
            head = element(6, struct.pack("<II", 17, 0)) + element(1, name) + element(1, b"MCOS") + element(1, kind)
            file.write(element(14, head + element(14, numbers + element(6, reference.tobytes()))))
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        file["H"], file["c"] = H.T, reference[None]
        file["c"].attrs.update(MATLAB_class=np.bytes_("qd_channel"), MATLAB_object_decode=3)
    with Path("b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for path in "a.mat", "b.mat":
        np.testing.assert_array_equal(imported(path, Link("H", AXES)), H)
        with pytest.raises(StorageError, match="c is a qd_channel object"):
            imported(path, Link("c", "tx,user"), power_gains=False)


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.h5", "a.csv"])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:ab12\nsize 123456\n", "git lfs pull"),
        (gzip.compress(b"1,2", mtime=0), "gzip: unpack it"),
        (b"\n<!DOCTYPE html>\n404", "web page"),
    ],
)
def test_a_file_that_stands_for_another_is_named(name, data, message):
    Path(name).write_bytes(data)
    for read in list_variables, simlink.inspect_dataset:
        with pytest.raises(StorageError, match=message):
            read(name)


def test_the_likeliest_channel_is_listed_first():
    np.savez("a.npz", **{f"a{n}": n for n in range(35)}, big=np.ones((99, 9)), w=H[0], h_all=H)
    assert [line.split()[0] for line in list_variables("a.npz").split("\n")[1:4]] == ["h_all:", "w:", "big:"]


def test_a_file_from_python_2_gives_no_warning():
    header = b"{'descr': '<c16', 'fortran_order': False, 'shape': (2L, 3L), }".ljust(69) + b"\n"
    Path("a.npy").write_bytes(b"\x93NUMPY\x01\x00" + struct.pack("<H", 70) + header + H[0].tobytes())
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(imported("a.npy", Link(axes="user,tx")), H[0])


def test_the_names_of_two_parts_are_heeded():
    few = H[0, :, :2]  # Too few for their values to show what they are.
    np.savez("a.npz", result_re=few.real, result_im=few.imag, Habs=abs(few), Hang=np.angle(few))
    np.save("amp.npy", abs(few))
    np.save("phase.npy", np.angle(few))
    for path, link, message in (
        ("a.npz", Link("result_*", "part,user,tx"), "result_im comes before result_re"),
        ("a.npz", Link("result_im", "user,tx", "result_re"), "result_im comes before result_re"),
        ("a.npz", Link("Hang", "user,tx", "Habs"), "Hang comes before Habs"),
        ("a.npz", Link("Habs", "user,tx", "Hang"), "--parts"),
        (["amp.npy", "phase.npy"], Link(axes="part,user,tx"), "--parts"),
    ):
        with pytest.raises(StorageError, match=message):
            imported(path, link)
    assert imported("a.npz", Link("result_re,result_im", "part,user,tx")) == pytest.approx(few)
    assert imported("amp.npy", Link(None, "user,tx", "phase.npy"), parts="mag-rad") == pytest.approx(few)


def test_delays_may_be_in_another_file():
    np.save("a.npy", H[0, 0])
    np.savez("more.npz", tau=[0, 1e-6, 3e-6], other=[1, 2])
    h = imported("a.npy", Link(axes="path", delays="more.npz:tau"), spacing_hz=1e5, subcarriers=2)
    assert h == pytest.approx(np.exp(-2j * np.pi * np.outer([-1e5, 0], [0, 1e-6, 3e-6])) @ H[0, 0])
    with pytest.raises(StorageError, match=r"tau\.npy: no such file"):
        imported("a.npy", Link(axes="path", delays="tau.npy"), spacing_hz=1e5, subcarriers=2)


P = np.linalg.pinv(H).swapaxes(1, 2)  # [drop, stream, tx]


def imported_labels(path, link, precoders, **options):
    import_file(path, "out.h5", link, precoders=precoders, **options)
    with h5py.File("out.h5") as file:
        labels = {name: array[:].squeeze() for name, array in file["labels/imported/0"].items()}
    Path("out.h5").unlink()
    return labels


def test_precoders_are_found_wherever_they_are():
    np.savez("a.npz", H=H, w1=P[:, 0], w2=P[:, 1], one=P[:1])
    np.save("w_re.npy", P.real)
    np.save("w_im.npy", P.imag)
    np.savetxt("timed.csv", np.c_[np.arange(24) / 10, H.reshape(24, 3)], delimiter=",")
    rows = (f"{tx},{stream},{drop},{value.real},{value.imag}" for (drop, stream, tx), value in np.ndenumerate(P))
    Path("long.csv").write_text("\n".join(["tx,stream,drop,re,im", *rows]))
    for user in 0, 1:
        np.savez(f"user{user}.npz", H=H[:, [user]], P=P[:, [user]])
    axes = "drop,stream,tx"
    for path, link, precoders, options in (
        ("a.npz", Link("H", AXES), Precoders("w*", "stream,drop,tx"), {}),
        ("a.npz", Link("H", AXES), Precoders("w_re.npy", axes, "w_im.npy"), {}),
        ("a.npz", Link("H", AXES), Precoders("long.csv", axes), {}),
        ("timed.csv", Link(axes="drop*user=2,tx"), Precoders("long.csv"), {"table": TableOptions(columns="2-4")}),
        ("user*.npz", Link("H", AXES), Precoders("P", axes), {"join": "user"}),
    ):
        assert imported_labels(path, link, precoders, **options)["precoders"] == pytest.approx(P), precoders
    with pytest.raises(StorageError, match="length 1 in the precoders"):
        imported_labels("a.npz", Link("H", AXES), Precoders("one", "Drop, stream, tx"))


def test_a_surface_may_be_a_diagonal_matrix():
    coefficients = np.exp(1j * np.array([0.3, -2]))
    np.savez("a.npz", H=H, G=np.zeros((2, 3), complex), F=1j * np.eye(2), P=P, D=np.diag(coefficients), E=H[0, :, :2])
    links = {"to_surface": Link("G", "element,tx"), "from_surface": Link("F", "user,element")}

    def surface(name):
        precoders = Precoders("P", "drop,stream,tx", surface=name, surface_axes="element,element")
        return imported_labels("a.npz", Link("H", AXES), precoders, **links)["ris"]

    np.testing.assert_array_equal(surface("D"), [coefficients] * len(H))
    with pytest.raises(StorageError, match="must be diagonal"):
        surface("E")
