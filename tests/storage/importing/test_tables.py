from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simlink.errors import StorageError
from simlink.storage.datasets import open_dataset
from simlink.storage.importing import Link, import_file
from simlink.storage.importing.tables import TableOptions, table_variables

H = np.array([[1.5 + 2j, -0.25 - 1e-3j], [3 - 1j, 0.5j]])


@pytest.fixture
def read(tmp_path):
    def table(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return table_variables(tmp_path / "a.csv", TableOptions(**options))["table"]

    return table


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2i,-0.25-0.001i\n3-1i,0.5i",
        " (1.5+2j)  (-2.5e-01-1e-03j)\n (3-1j)  (0+0.5j)\n",
        "1.5 + 2i\t-0.25 + -1E-3i\r\n3 - i\t0.5*I\r\n",
        "Kanäle 2024;;\n;;\nh1;h2;\n1,5+2i;\u22120,25-0,001i;\n;;\n3-i;0,5i;\n\n",
        '3GPP channels, run 7\n"1,5+2i","-0,25-0,001i"\n"3-i","0,5i"',
        "sep=;\n# a comment\n1.5+2i;-0.25-0.001i\n3-1i;0.5i",
        ",0,1\n0,(1.5+2j),(-0.25-0.001j)\n1,(3-1j),0.5j",
        "name,a,b\nfirst,1.5+2i,-0.25-0.001i\nsecond,3-1i,0.5i",
        "h1_re,h1_im,h2_re,h2_im\n1.5,2,-0.25,-0.001\n3,-1,0,0.5",
        "# re0,im0,re1,im1\n1.5,2,-0.25,-0.001\n3,-1,0,0.5",
        "a_re,a_im,b_re,b_im\nV,V,V,V\n1.5,2,-0.25,-0.001\n3,-1,0,0.5",
        "Im(a),Im(b),Re(a),Re(b)\n2,-0.001,1.5,-0.25\n-1,0.5,3,0",
        "index,I,Q,I,Q\n1,1.5,2,-0.25,-0.001\n2,3,-1,0,0.5",
        "user,tx,real,imag\n2,1,3,-1\n1,1,1.5,2\n1,2,-0.25,-0.001\n2,2,0,0.5",
        "1,1.5+2i,-0.25-0.001i\n2,3-1i,0.5i",
        "No.;a;b\n0;1.5+2i;-0.25-0.001i\n1;3-1i;0.5i",
        "1.5 +2i  -0.25 -0.001i\n3 -1i  0 +0.5i",
        "   1.50 + 2.00i  -0.25 - 1e-3i\n   3.00 - 1.00i   0.00 + 0.50i",
        "1,5+ 2 j -0,25 \u22120,001j\n3 + -1j 0 +0,5j",
        "1.5 + j2 -0.25 -j0.001\n3 - i*1 0+0.5*1i",
        "(1.5 +2j) (-2.5D-01 -1D-03j)\n(3 -1j) (0 +0.5j)",
        "1.5 + 2.0im\t-0.25 - 0.001im\n3.0 - 1.0im\t0.0 + 0.5im",
        "response_re,response_im,b_re,b_im\n1.5,2,-0.25,-0.001\n3,-1,0,0.5",
        "drop,h1,h2\n0,1.5+2i,-0.25-0.001i\n1,3-1i,0.5i",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_way_of_writing_a_table_reads_alike(read, text, encoding):
    np.testing.assert_array_equal(read(text, encoding).read(), H)


def test_index_columns_name_the_axes(read):
    assert read("Drop,TX antenna,re,im\n0,0,1.5,2\n0,1,3,4").axes == "drop,tx_antenna"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2x\n3,4", 'line 1, column 2: "2x"'),
        ("1.5,x,y\n3,4,5\n6,7,8", 'line 1, column 2: "x"'),
        ("1.5,,\n3,4,5\n6,7,8", "line 1, column 2: the value is missing"),
        ("1.5,2\n3\n4,5", "line 2, column 2: the value is missing"),
        ("1.5,2\n#N/A,4\n4,5", "line 2, column 1"),
        ("#N/A,#N/A\n1.5,2\n4,5", "line 1, column 1"),
        ("1.5,NaN\n3,4", "not a finite number"),
        ("1.5,(2.5)\n3,4", "line 1, column 2"),
        ("1,5;1.234\n3;4", "decimal mark"),
        ("0,1,2\n0.5,1.5,2.5", "--skip-rows"),
        ("0,5\n1,25", "--delimiter"),
        ("time,re,im\n0.1,1,2", "--columns"),
        ("user,tx,re,im\n0,0,1,2\n0,1,1,2\n1,0,1,2", "rows are missing"),
        ("user,re,im\n0,1,2\n0,1,2", "line 3 repeats"),
        ("time,h1,h2\n0,1+1i,2i\n10,1-1i,3i", r'"time".*--columns'),
        ("a,b,SNR\n1+1i,2i,7.5\n1-1i,3i,2", r'"SNR".*--columns'),
        ("1+1i,17,2i\n1-1i,4,3i", "column 2 is real"),
        ("(0.1+0j) (1+1j)\n(0.2+0j) (2-1j)\n(0.3+0j) (1+5j)", "even steps"),
        ("Time (s),a\n0.1,0.5\n0.35,0.7", "another quantity"),
        ("2.41e9,0.5,0.1\n2.42e9,0.7,-0.2", "column 1 is far larger"),
        ("2.41e9,2.42e9\n1+1i,2i\n1-1i,3i", "--skip-rows 1"),
        ("2.41e9,2.42e9\n0.5,0.1\n0.7,0.3", "--skip-rows 1"),
        ("1+1i,2i\n1-1i,3i\n1.4,2.5", "line 3 is real"),
        ("1+1i,2i\n7,8\n1-1i,3i", "line 2 is real"),
        ("abs,angle\n0.5,1.5", "unit of"),
        ("power,phase_deg\n0.5,90", "--parts"),
        ("gain (dB)\n3.5", "in dB"),
        ("# GHz S MA R 50\n2.4 0.5 90", "Touchstone.*MA"),
        ("r,theta\n0.5,1.5", "--parts"),
        ("H =\n   1.0e-03 *\n   0.5 + 1i  2 - 1i", "MATLAB's display"),
        ("just words", "no table"),
    ],
)
def test_a_faulty_or_ambiguous_table_is_refused(read, text, message):
    with pytest.raises(StorageError, match=message):
        read(text)


def test_options_settle_what_is_ambiguous(read):
    np.testing.assert_array_equal(read("0,1,2\n0.5,1.5,2.5", skip_rows=1, columns="2-3").read(), [[1.5, 2.5]])
    np.testing.assert_array_equal(read("0,5\n1,25", delimiter=";").read(), [[0.5], [1.25]])
    np.testing.assert_array_equal(read("1,2i\n1,3i", columns="1-2").read(), [[1, 2j], [1, 3j]])
    np.testing.assert_array_equal(read("1.5,2\n1i,3i", skip_rows=0).read(), [[1.5, 2], [1j, 3j]])
    np.testing.assert_array_equal(read("a,b\n7,8\n1i,3i\n2i,4i\nsum,x", rows="3-4").read(), [[1j, 3j], [2j, 4j]])


def test_a_real_reference_antenna_and_a_blocked_drop_are_data(read):
    np.testing.assert_array_equal(read("h1,h2\n1,2i\n0,0\n1,3i").read(), [[1, 2j], [0, 0], [1, 3j]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("h1_mag,h1_phase_deg,h2_mag,h2_phase_deg\n0.1,90,10,180", {}),
        ("|a|;|b|;∠a (°);∠b (°)\n0,1;10;90;180", {}),
        ("S21 (dB),S21 (rad),S31 (dB),S31 (rad)\n-20,1.5707963268,20,3.1415926536", {}),
        ("aPhaseDeg,aAmp,bPhaseDeg,bAmp\n90,0.1,180,10", {}),
        ("! made up\n# GHz S MA R 50\n2.4 1 0 0.1 90 10 180 1 0 ! note", {"columns": "4-7"}),
        ("# hz s db r 50\n2.4e9 1 0 -20 90 20 180 1 0", {"columns": "4-7"}),
        ("# MHz S RI R 50\n2400 1 0 0 0.1 -10 0 1 0", {"columns": "4-7"}),
    ],
)
def test_magnitudes_and_phases_are_converted(read, text, options):
    np.testing.assert_allclose(read(text, **options).read(), [[0.1j, -10]], atol=1e-9)


@pytest.mark.parametrize("axes", ["drop,user,tx", "user,drop,tx", "tx,user,drop", "drop,rx,tx", "subcarrier,drop,tx"])
def test_the_header_decides_which_index_is_which(axes):
    rows = "".join(f"{user},{drop},{user}+{drop}i,0.5-1i\n" for user in (1, 2) for drop in (1, 2, 3))
    Path("a.csv").write_text("UserID,drop,h1,h2\n" + rows)
    if "user" not in axes:
        with pytest.raises(StorageError, match="contradicts the header"):
            import_file("a.csv", "a.h5", Link(axes=axes))
        return
    import_file("a.csv", "a.h5", Link(axes=axes))
    with open_dataset("a.h5") as dataset:
        np.testing.assert_array_equal(dataset.channels().h.squeeze()[..., 0], np.add.outer([1j, 2j, 3j], [1, 2]))


@pytest.mark.parametrize("top", ["mag1,x1", "% polar form of the measured channel"])
def test_a_word_above_the_table_raises_the_question_of_parts(top):
    Path("a.csv").write_text(f"{top}\n0.5,1.5\n0.7,-1")
    with pytest.raises(StorageError, match="--parts"):
        import_file("a.csv", "a.h5", Link(axes="drop,part"))


FRAGMENTS = ["1", "2", "0.5", "1e308", "1e-3", "-", "+", "i", "j", ".", ",", ";", " ", "\t", "\n", "\n", '"', "(", ")"]
FRAGMENTS += [
    "#",
    "nan",
    "re",
    "im",
    "user",
    "drop",
    "mag",
    "dB",
    "deg",
    "sep=",
    "²",
    "\u0663",
    "# GHz S MA R 50\n",
    "!",
]
TEXTS = st.lists(st.sampled_from(FRAGMENTS), max_size=30).map("".join) | st.text(max_size=30)
SPANS = st.sampled_from([None, None, None, "1", "2-3", "1,1", "0", "x"])


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(
    TEXTS,
    st.builds(TableOptions, st.sampled_from([None, None, ";", "space"]), st.none() | st.integers(-1, 2), SPANS, SPANS),
)
def test_any_text_gives_numbers_or_a_clear_error(text, options):
    Path("a.csv").write_text(text, encoding="utf-8")
    with suppress(StorageError):
        table = table_variables(Path("a.csv"), options)["table"]
        assert table.read().shape == table.shape and table.read().size


PARTS = st.floats(1e-9, 900).flatmap(lambda size: st.sampled_from([size, -size]))


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.builds(complex, PARTS, PARTS), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from(["{}{}{}i", "({}{}{}j)", "{} {}{}i", "{} {} {}j", "{}{} {}*I", "{} {} j{}"]),
    st.sampled_from([(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), ("   ", ",")]),
    st.sampled_from(["", "a title\n", "# a comment\n", "x{0}y{0}z\n"]),
)
def test_a_written_table_is_read_back_exactly(values, form, marks, top):
    delimiter, decimal = marks
    cells = [[form.format(z.real, "-+"[z.imag > 0], abs(z.imag)).replace(".", decimal) for z in row] for row in values]
    Path("a.csv").write_text(top.format(delimiter) + "\n".join(map(delimiter.join, cells)))
    np.testing.assert_array_equal(table_variables(Path("a.csv"), TableOptions())["table"].read(), values)


def test_uneven_times_in_a_complex_array_are_no_antenna(read):
    times = [0, 0.11, 0.19, 0.33, 0.4]
    with pytest.raises(StorageError, match="column 1 is real and keeps rising"):
        read("\n".join(f"({time}+0j) (1-{row}j)" for row, time in enumerate(times, 1)))
    assert read("\n".join(f"({gain}+0j) (1-2j)" for gain in [1, 1, 0.5, 2, 3])).shape == (5, 2)


def test_the_advised_rows_leave_out_the_stray_one(read):
    with pytest.raises(StorageError, match=r"line 3 .* --rows 1-2,4-4$"):
        read("1+2j,3j\n2-1j,1j\n0.5,0.7\n1j,2+2j")
