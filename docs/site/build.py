"""Build the manual as a site that works offline: `python -m docs.site.build [FOLDER]`. Any warning is an error.

The pages stay plain Markdown. Sphinx gets a copy, with the contents that the README's tables give, and the API's pages.
"""

from __future__ import annotations

import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from .names import MADE_FOR_YOU, TABLES, by_section, exports

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
CHAPTERS = {
    "docs": "Start",
    "docs/how-to": "How to",
    "docs/method": "The method",
    "docs/performance": "Performance",
    "docs/reference": "Reference",
}


def contents(pages: list[str], options: str) -> str:
    return "\n```{toctree}\n" + "\n".join([options, "", *pages]) + "\n```\n"


def front_page() -> str:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = list(dict.fromkeys(re.findall(r"\]\((docs/[^)#]*)\.md", readme.partition("## The manual")[2])))
    for folder, title in CHAPTERS.items():
        own = [page for page in pages if "/".join(page.split("/")[:-1][:2]) == folder]
        readme += contents(own, f":hidden:\n:caption: {title}")
    return readme


def entry(name: str, value: object) -> str:
    if name in TABLES:
        rows = (f"``{key}``: :class:`{kind.__name__}`" for key, kind in value.items())  # type: ignore[attr-defined]
        return f".. data:: {name}\n\n   {TABLES[name][1]}\n\n" + "".join(f"   - {row}\n" for row in rows)
    if not isinstance(value, type):
        return f".. autofunction:: {name}\n"
    # What a public base class has is listed there.
    public = [each.__name__ for each in value.__mro__[1:] if each in exports().values()]
    bases = ", ".join([*public, "object", "tuple", "Mapping", "float", "ValueError", "BaseException"])
    call = "()" * (name in MADE_FOR_YOU)
    return f".. autoclass:: {name}{call}\n   :members:\n   :inherited-members: {bases}\n" + (
        "   :show-inheritance:\n" * bool(public)
    )


def write_api(folder: Path) -> None:
    values, pages = {name.split(".")[1]: value for name, value in exports().items()}, []
    (folder / "api").mkdir()
    for title, names in by_section().items():
        pages.append("api/" + re.sub(r"\W+", "-", title.lower()))
        entries = [entry(name, values[name]) for name in sorted(names, key=str.lower)]
        heading = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: netloop\n"
        (folder / f"{pages[-1]}.rst").write_text("\n".join([heading, *entries]), encoding="utf-8")
    with (folder / "api.md").open("a", encoding="utf-8") as page:
        page.write(contents(pages, ":maxdepth: 1"))


def main(out: str | Path = ROOT / "build" / "site") -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("site", "*.py", "__*"))
        shutil.copy(ROOT / "CITATION.cff", source)
        (source / "index.md").write_text(front_page(), encoding="utf-8")
        write_api(source / "docs" / "reference")
        status = build_main(
            ["-q", "-W", "--keep-going", "-c", str(HERE), "-d", scratch, str(source), str(out)]
        )
    if not status:
        print(Path(out, "index.html"))
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
