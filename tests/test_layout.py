"""The direction of imports. Those inside functions, and those for type checkers alone, count too."""

import ast
from collections import Counter
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).resolve().parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("graphs", "blocks", "scenarios")
    for path in (ROOT / package).rglob("*.py")
}
# What each part may import besides itself. A name stands for all below it that has no row of its own.
SHARED = ["graphs"]  # the checks and errors
GRAPHS = [*SHARED, "graphs.temporal", "graphs.dynamics", "graphs.reading", "graphs.pictures"]
ENGINE = ["blocks.engine", "blocks.engine.storage", "blocks.engine.display"]
BASE = [*GRAPHS, *ENGINE, "blocks.arrays", "blocks.described", "blocks.threads", "blocks.numerics"]
PLANT = [*BASE, "blocks.problems", "blocks.models", "blocks.inner_loop", "blocks.communication"]
PARTS = [
    f"blocks.design{part}"
    for part in ("", ".sensors", ".mpc", ".placement", ".open_loop", ".structured", ".lossy", ".programmes")
]
LOOP = [
    *PLANT,
    *PARTS,
    "blocks.design.policies",
    "blocks.design.catalogue",
    "blocks.basic",
    "blocks.estimation",
]
LIBRARY = [*LOOP, "blocks", "blocks.regulator", "blocks.experiments", "blocks.plots"]
ALLOWED = {
    "graphs": ["graphs.temporal"],  # for `power`
    "graphs.temporal": SHARED,
    "graphs.dynamics": [*SHARED, "graphs.temporal"],
    "graphs.reading": [*SHARED, "graphs.temporal"],
    "graphs.pictures": [*SHARED, "graphs.temporal"],
    "blocks": [],
    "blocks.described": [],
    "blocks.threads": SHARED,
    "blocks.arrays": [*SHARED, "blocks.numerics"],
    "blocks.numerics": SHARED,
    "blocks.engine.storage": SHARED,
    "blocks.engine.display": [*SHARED, "graphs.pictures"],
    "blocks.engine": [*SHARED, *ENGINE],
    "blocks.basic": BASE,
    "blocks.problems": BASE,
    "blocks.models": [*BASE, "blocks.problems"],
    "blocks.inner_loop": [*BASE, "blocks.problems"],
    "blocks.analysis": [*BASE, "blocks.basic"],
    "blocks.communication": [*PLANT, "blocks.basic"],
    "blocks.estimation": PLANT,
    "blocks.design.lossy": [*PLANT, "blocks.design", "blocks.design.sensors", "blocks.design.mpc"],
    "blocks.design.structured": [*PLANT, "blocks.design", "blocks.design.mpc", "blocks.design.lossy"],
    "blocks.design": [
        *PLANT,
        *(f"blocks.design.{part}" for part in ("structured", "sensors", "mpc", "lossy")),
    ],
    "blocks.design.mpc": [*PLANT, "blocks.design", "blocks.design.sensors"],
    "blocks.design.sensors": [*PLANT, "blocks.design"],
    "blocks.design.programmes": [*PLANT, "blocks.design"],
    "blocks.design.placement": [*PLANT, *PARTS[:3], "blocks.design.lossy"],
    "blocks.design.open_loop": [*PLANT, "blocks.design", "blocks.design.mpc"],
    "blocks.design.policies": [*PLANT, *PARTS],
    "blocks.design.catalogue": [*SHARED, "blocks.design", "blocks.design.policies"],
    "blocks.regulator": LOOP,
    "blocks.experiments": [*LOOP, "blocks.regulator"],
    "blocks.plots": [*PLANT, "blocks.experiments"],
    "scenarios.catalogue": SHARED,
    "scenarios.studies": [*LIBRARY, "scenarios.catalogue"],
    "scenarios.command": [*LIBRARY, "scenarios.catalogue", "scenarios.studies"],
    "scenarios": [*LIBRARY, "scenarios.command"],
}


def imports(module):
    path = SOURCES[module]
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            base = ".".join([*above, *filter(None, [node.module])])
            # blocks.regulator is a module and a function; from the package's top, it is the function.
            inside = node.level or "." in base or base == package[0]
            yield from (
                name if inside and (name := f"{base}.{alias.name}") in SOURCES else base
                for alias in node.names
            )


NEEDS = nx.DiGraph([(module, name) for module in SOURCES for name in imports(module) if name in SOURCES])


def part(module):
    return max((name for name in ALLOWED if f"{module}.".startswith(f"{name}.")), key=len)


def test_no_files_need_each_other():
    assert len(NEEDS) > 150 and list(nx.simple_cycles(NEEDS)) == []


def test_imports_run_one_way():
    def hands_on(module, name):
        return SOURCES[module].name == "__init__.py" and (
            name.startswith(f"{module}.") or name == "graphs.errors"
        )

    assert [
        (module, name)
        for module, name in NEEDS.edges
        if part(name) not in (part(module), *ALLOWED[part(module)]) and not hands_on(module, name)
    ] == []


def test_the_folder_of_policies_has_a_file_for_each_and_none_imports_another():
    from blocks import POLICIES

    files = {module for module in SOURCES if module.startswith("blocks.design.policies.")}
    assert sorted(kind.__module__ for kind in POLICIES.values()) == sorted(files)
    assert list(NEEDS.subgraph(files).edges) == []


def test_no_folder_has_many_files():
    """The scenarios stay side by side, as their modules' names are public, and so do their pictures."""
    for top in ("graphs", "blocks", "scenarios/command", "scenarios/studies", "tests", "benchmarks", "docs"):
        files = [
            path for path in (ROOT / top).rglob("*") if path.is_file() and path.suffix not in (".pyc", ".png")
        ]
        sizes = Counter(path.parent for path in files if path.name != "__init__.py")
        assert max(sizes.values()) <= 15, sizes.most_common(1)


def test_the_scenarios_stand_alone_in_their_folder():
    from scenarios.catalogue import NAMES

    others = {path.stem.replace("_", "-") for path in (ROOT / "scenarios").glob("*.py")} - set(NAMES)
    assert others == {"--init--", "--main--", "catalogue", "cli"}
