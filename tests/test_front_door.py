import configparser
import os
import subprocess
import sys
from pathlib import Path

import pytest

import netloop
from docs.site.names import exports

ROOT = Path(__file__).resolve().parents[1]


def python(folder, *words):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_it_has_every_public_name_and_no_other():
    public = {full.partition(".")[2]: value for full, value in exports().items()}
    assert netloop.__all__ == sorted(public) == [name for name in dir(netloop) if name[0] != "_"]
    assert all(getattr(netloop, full.partition(".")[2]) is value for full, value in exports().items())


def test_the_code_and_the_package_have_one_version(tmp_path):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert netloop.__version__ == setup["metadata"]["version"]
    assert python(tmp_path, "-m", "netloop", "--version").stdout == f"netloop {netloop.__version__}\n"


def test_it_loads_no_matplotlib_and_a_folder_of_figures_is_no_namesake(tmp_path):
    (tmp_path / "graphs").mkdir()
    assert (
        python(tmp_path, "-c", "import sys, netloop; print('matplotlib' in sys.modules)").stdout == "False\n"
    )


@pytest.mark.parametrize("file", ["graphs.py", "blocks.py", "scenarios.py", "blocks/__init__.py"])
def test_a_namesake_is_named_and_not_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('it ran')")
    for words in (["-c", "import netloop"], ["-m", "netloop", "list"]):
        done = python(tmp_path, *words)
        assert done.returncode and not done.stdout
        assert f"{tmp_path.resolve() / Path(file).parts[0]} hides netloop's own package" in done.stderr
