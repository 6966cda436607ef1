import pytest

from simlink.errors import StorageError
from simlink.storage.text import read_text

TEXT = 'name = "Zoë"\nseed = 1\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_editors_text_reads_alike(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "empty"), (bytes(9), "not a text"), (b"\xff\xfea\0b", "not valid utf-16"), (b"a" * 99, "larger than")],
)
def test_other_bytes_are_refused(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(StorageError, match=message):
        read_text(tmp_path / "a", limit=50)


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(StorageError, match="folder"):
        read_text(tmp_path)
    with pytest.raises(StorageError, match="No such file"):
        read_text(tmp_path / "a")
