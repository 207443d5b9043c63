import pytest

from anchorwatch.records.readers import read_dataset

ROOM = "anchor,x,y\nA1,0,0\nA2,8,0\nA3,8,6\nA4,0,6\n"


@pytest.fixture
def read_files(tmp_path):
    """Reads a folder of the given files, with four anchors round a room unless it has its own."""

    def write_and_read(files, **options):
        files = {"ranges.csv": files} if isinstance(files, str) else files
        for name, text in ({"anchors.csv": ROOM} | files).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return read_dataset(tmp_path, **options)

    return write_and_read
