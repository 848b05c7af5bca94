from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def samples():
    return {path.name: path for path in (Path(__file__).parent / "files").glob("*/*")}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")

    def save(content, name="net.txt"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return save
