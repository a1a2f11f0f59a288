import pytest

from qlstm_tf import read_table


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("tables") / "table"

    def read_content(content, reader=read_table, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **options)

    return read_content
