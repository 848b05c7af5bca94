import importlib
import json
from pathlib import Path

import pytest

from docs.site.names import exports, members, parameters

ROOT = Path(__file__).resolve().parents[1]


def interface():
    """The parameters of every public function, class and method; None for anything else."""
    found = {}
    for name, value in exports().items():
        found[name] = parameters(value)
        found |= {f"{name}.{member}": parameters(each) for member, each in members(value).items()}
    return found


def positional(words):
    return [
        word.rstrip("=") for word in words[: words.index("*") if "*" in words else None] if word[0] != "*"
    ]


# These came from `Problem`, with matrices that their own constructors refuse, so every released call of them failed.
NEVER_WORKED = {"blocks.NonlinearProblem.from_continuous", "blocks.Outbreak.from_continuous"}


def test_calls_written_against_a_release_still_fit():
    """public_names.json only ever grows."""
    present = interface()
    for name, old in json.loads((ROOT / "tests" / "public_names.json").read_text()).items():
        assert name in present, name
        if old is not None and name not in NEVER_WORKED:
            new = present[name]
            assert positional(new)[: len(positional(old))] == positional(old), name
            assert all(word in new or f"{word}=" in new for word in old if word != "*"), name
            assert all(word in old or word.endswith("=") or word[0] == "*" for word in new), name


@pytest.mark.parametrize(
    "line",
    [
        "from scenarios.cli import main, run_script",
        "from blocks.numerics import SetScorer, solve_riccati",
        "from graphs.checks import finite_number",
        "from scenarios.learning import small_world",
    ],
)
def test_the_imports_that_released_docs_and_scripts_show_still_work(line):
    _, module, _, *names = line.replace(",", "").split()
    assert all(callable(getattr(importlib.import_module(module), name)) for name in names)
