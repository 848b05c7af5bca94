import re
import subprocess
import sys
from pathlib import Path

import pytest

import netloop


@pytest.mark.slow
def test_the_site_builds_without_a_warning_and_needs_no_network(tmp_path):
    pytest.importorskip("myst_parser")
    command = [sys.executable, "-m", "docs.site.build", str(tmp_path)]
    built = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    pages = "".join(page.read_text(encoding="utf-8") for page in tmp_path.rglob("*.html"))
    assert [name for name in netloop.__all__ if f'id="netloop.{name}"' not in pages] == []
    assert re.findall(r"<(?:script|link|img)[^>]*(?:src|href)=\"(?:https?:)?//[^>]*", pages) == []
    # The converter leaves a command that it does not know as it stands.
    equations = re.findall(r"<math.*?</math>", pages, re.S)
    assert len(equations) > 30 and re.findall(r"\\[a-zA-Z]+", "".join(equations)) == []
    assert ">arguments<" not in pages  # a signature of `__new__`
    assert "rate_limit" in (tmp_path / "searchindex.js").read_text(encoding="utf-8")
