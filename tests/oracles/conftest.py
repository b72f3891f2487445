import pytest


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Write text or bytes to a file, whose default name hints at no format."""
    folder = tmp_path_factory.mktemp("files")

    def save(content, name="input.txt"):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
