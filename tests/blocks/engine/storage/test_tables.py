import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks.engine.storage.tables import write_csv


def round_trip(folder, row):
    write_csv(folder / "t.csv", ["=head"], [row])
    with open(folder / "t.csv", encoding="utf-8", newline="") as file:
        header, cells = csv.reader(file)
    assert header == ["'=head"]
    return cells


def test_formulas_get_an_apostrophe(tmp_path):
    formulas = ["=1+1", "+a", "-1+2", "@SUM(A1)", "\t=1", " =1", "\r=1", "-"]
    assert round_trip(tmp_path, formulas) == [f"'{text}" for text in formulas]


def test_numbers_and_ordinary_text_are_unchanged(tmp_path):
    row = [-1, np.float64(-0.1), np.int64(-3), "-2.5e3", None, "<b>x</b>", "$a$", 'Zürich, "a"', (0, 1)]
    expected = ["-1", "-0.1", "-3", "-2.5e3", "", "<b>x</b>", "$a$", 'Zürich, "a"', "(0, 1)"]
    assert round_trip(tmp_path, row) == expected


@given(st.floats(allow_nan=False), st.text(st.characters(codec="utf-8", min_codepoint=1)))
def test_any_cell_is_recovered(tmp_path_factory, number, text):
    cells = round_trip(tmp_path_factory.getbasetemp(), [number, text])
    assert float(cells[0]) == number
    assert cells[1] in (text, f"'{text}") and not cells[1].lstrip().startswith(("=", "+", "@"))


def test_a_failure_leaves_no_file(tmp_path):
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "t.csv", ["a"], ([1 / k] for k in (1, 0)))
    assert not list(tmp_path.iterdir())
