"""Diagrams as text: a table, Mermaid and DOT."""

from __future__ import annotations

from dataclasses import dataclass

from graphs.text import visible

from .markup import text_table

CONDITIONS = ("enable", "trigger")  # inputs that say when a block runs. They are named where the wire ends


@dataclass(frozen=True)
class Wire:
    """From the port `output` of one box to the port `input` of another. `label` says what it carries."""

    source: str
    output: str
    target: str
    input: str
    label: str

    @property
    def caption(self) -> str:
        """For a format with one text on each wire."""
        return f"{self.label} ({self.input})" if self.input in CONDITIONS else self.label


@dataclass(frozen=True)
class Sketch:
    """What is shown of a diagram.

    `boxes` has the lines of text in each box, and `periods` the period of those that are blocks. `rows`
    is a header and a row for each block. `groups` has the boxes under each title.
    """

    boxes: dict[str, list[str]]
    periods: dict[str, int]
    wires: list[Wire]
    rows: list[tuple[str, ...]]
    groups: dict[str, list[str]]


def to_table(sketch: Sketch) -> str:
    return text_table(sketch.rows)


def to_mermaid(sketch: Sketch) -> str:
    def plain(words: str) -> str:
        return "".join(c if c.isalnum() or c in " ,.()/_-:" else f"#{ord(c)};" for c in visible(words))

    texts = sketch.boxes
    ids = {name: f"b{position}" for position, name in enumerate(texts)}
    lines = [f'{ids[name]}["{"<br/>".join(map(plain, text))}"]' for name, text in texts.items()]
    for number, (title, names) in enumerate(sketch.groups.items()):
        lines += [f'subgraph g{number}["{plain(title)}"]', *(f"    {ids[name]}" for name in names), "end"]
    lines += [f'{ids[wire.source]} -->|"{plain(wire.caption)}"| {ids[wire.target]}' for wire in sketch.wires]
    return "\n    ".join(["flowchart LR", *lines]) + "\n"


def to_dot(sketch: Sketch) -> str:
    def quoted(*lines: str) -> str:
        return (
            '"'
            + "\\n".join(line.replace("\\", "\\\\").replace('"', '\\"') for line in map(visible, lines))
            + '"'
        )

    lines = [f"{quoted(name)} [label={quoted(*text)}];" for name, text in sketch.boxes.items()]
    for number, (title, names) in enumerate(sketch.groups.items()):
        lines.append(
            f"subgraph cluster_{number} {{ label={quoted(title)}; {'; '.join(map(quoted, names))}; }}"
        )
    lines += [f"{quoted(w.source)} -> {quoted(w.target)} [label={quoted(w.caption)}];" for w in sketch.wires]
    return "\n    ".join(["digraph {", "rankdir=LR;", "node [shape=box];", *lines]) + "\n}\n"
