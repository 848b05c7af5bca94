"""Text that headings divide into sections, as in Pajek and EPANET."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..limits import pieces
from ..source import Source
from ..tables.cutting import Row, words


class Section(NamedTuple):
    line: int  # of the heading; 0 for the text above the first
    heading: str
    text: str

    def rows(self, comment: re.Pattern[str]) -> Iterator[Row]:
        """The words of each line, without comments."""
        number = self.line
        for piece in pieces(self.text):
            for line in piece.removesuffix("\n").split("\n"):
                number += 1
                if cells := words(comment.sub("", line)):
                    yield Row(number, cells)


def sections(source: Source, mark: str) -> list[Section]:
    """A heading is a line that begins with the mark."""
    text, found, line, heading, start = "\n" + source.text, [], 0, "", 1
    for match in re.finditer(rf"\n[ \t]*({re.escape(mark)}[^\n]*)", text):
        found.append(Section(line, heading, text[start : match.start() + 1]))
        line += found[-1].text.count("\n") + 1
        heading, start = match[1].strip(), match.end() + 1
    return [*found, Section(line, heading, text[start:])]
