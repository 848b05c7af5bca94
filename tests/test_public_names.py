import ast
import inspect
import json
from pathlib import Path

from docs.make_reference import exports, page, parameters

ROOT = Path(__file__).resolve().parents[1]


def interface():
    """The parameters of every public function, class and method; None for anything else."""
    found = {}
    for name, value in exports().items():
        found[name] = parameters(value)
        for member in dir(value) if inspect.isclass(value) else ():
            owner = next((cls for cls in value.__mro__ if member in vars(cls)), object)
            if not member.startswith("_") and owner.__module__.split(".")[0] in (
                "blocks",
                "graphs",
                "scenarios",
            ):
                found[f"{name}.{member}"] = parameters(getattr(value, member))
    return found


def positional(words):
    return [
        word.rstrip("=") for word in words[: words.index("*") if "*" in words else None] if word[0] != "*"
    ]


def test_calls_written_against_a_release_still_fit():
    """public_names.json only ever grows."""
    present = interface()
    for name, old in json.loads((ROOT / "tests" / "public_names.json").read_text()).items():
        assert name in present, name
        if old is not None:
            new = present[name]
            assert positional(new)[: len(positional(old))] == positional(old), name
            assert all(word in new or f"{word}=" in new for word in old if word != "*"), name
            assert all(word in old or word.endswith("=") or word[0] == "*" for word in new), name


def test_the_reference_is_current():
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == page()


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield ".".join(
                [*package[: len(package) + 1 - node.level if node.level else 0], node.module or ""]
            )
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_one_way():
    barred = {"graphs": ("blocks", "scenarios"), "blocks": ("scenarios",)}
    barred |= dict.fromkeys(["blocks/engine", "blocks/numerics"], ("blocks",))
    for folder, prefixes in barred.items():
        for path in (ROOT / folder).rglob("*.py"):
            own = folder.replace("/", ".")
            assert not [
                name for name in imports(path) if name.startswith(prefixes) and not name.startswith(own)
            ], path
