import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import blocks

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = {
    page: re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S) for page in PAGES
}
SLOW = {"local-control.md", "tutorial.md", "compare-for-a-paper.md", "studies.md"}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if EXAMPLES[page]
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(EXAMPLES[page], 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    plt.close("all")
    assert len(namespace) > 2


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        yield (page.parent / path).resolve() if path else page, anchor


def test_links_lead_somewhere():
    assert [
        (page.name, target.name, anchor)
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ] == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}
    assert set((ROOT / "docs" / "images").rglob("*.png")) <= {
        target for page in PAGES for target, _ in links(page)
    }


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "how-to" in page.relative_to(ROOT).parts], ids=lambda page: page.name
)
def test_a_how_to_opens_with_a_question_and_an_example(page):
    _, question, example, *_ = page.read_text(encoding="utf-8").split("\n\n")
    assert "?" in question and example.startswith("```python")


def test_the_table_of_ports_has_every_block_as_it_is():
    listed = {}
    for line in (ROOT / "docs" / "reference" / "blocks.md").read_text(encoding="utf-8").splitlines():
        if re.match(r"\| `[A-Z]", line):
            names, *_, inputs, outputs, _ = (re.findall(r"`(\w+)`", cell) for cell in line.split("|")[1:-1])
            listed |= dict.fromkeys(names, (inputs, outputs))
    kinds = {name: kind for name in blocks.__all__ if isinstance(kind := getattr(blocks, name), type)}
    assert set(listed) == {name for name, kind in kinds.items() if issubclass(kind, blocks.Block)} - {"Block"}
    made = {
        "Sum": blocks.Sum("+-"),
        "Product": blocks.Product(),
        "PID": blocks.PID(1),
        "Function": blocks.Function(abs),
        "Mux": blocks.Mux(2),
        "Demux": blocks.Demux(2),
        "Enabled": blocks.Enabled(idle := blocks.Function(print, inputs=(), outputs=())),
        "Triggered": blocks.Triggered(idle),
    }
    for name, ports in listed.items():
        block = made.get(name, kinds[name])
        assert ports == (list(block.inputs), list(block.outputs)), name


def test_the_glossary_has_every_column_of_the_cost_table():
    glossary = (ROOT / "docs" / "reference" / "glossary.md").read_text(encoding="utf-8")
    problem, priced = blocks.Problem([[0.9, 0], [0, 0.5]], W=1, V=1), blocks.Limits(1, running_cost=1)
    tables = [
        blocks.compare(problem, "fixed", actuators=priced, steps=3).with_bounds(),
        *(blocks.compare(problem, "fixed", actuators=0, sensors=each, steps=3) for each in (1, priced)),
    ]
    assert [term for runs in tables for term in runs.rows()[0][1:-1] if f"`{term}`" not in glossary] == []
