import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page: re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S) for page in PAGES
}


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLES[page]], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(EXAMPLES[page], 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    plt.close("all")
    assert len(namespace) > 2


def test_links_between_pages_lead_somewhere():
    links = [
        (p, link)
        for p in PAGES
        for link in re.findall(r"\]\((?!http|#)([^)#]+)", p.read_text(encoding="utf-8"))
    ]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("package", ["blocks", "graphs"])
def test_docstring_examples(package):
    modules = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    assert sum(doctest.testmod(importlib.import_module(module.name)).failed for module in modules) == 0
