import numpy as np
import pytest

from simlink.errors import StorageError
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
        ("just words", "no table"),
    ],
)
def test_a_faulty_or_ambiguous_table_is_refused(read, text, message):
    with pytest.raises(StorageError, match=message):
        read(text)


def test_options_settle_what_is_ambiguous(read):
    np.testing.assert_array_equal(read("0,1,2\n0.5,1.5,2.5", skip_rows=1, columns="2-3").read(), [[1.5, 2.5]])
    np.testing.assert_array_equal(read("0,5\n1,25", delimiter=";").read(), [[0.5], [1.25]])
