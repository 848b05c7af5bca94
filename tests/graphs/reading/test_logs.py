import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from graphs import InputError, TooLargeError, read_log
from graphs.reading import limits

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.array([[1.5, 20.25], [np.nan, 21.0], [2.5, -3.0], [4.0, 1e-3], [0.5, 7.0]])
TABLE = pd.DataFrame(VALUES, columns=["a", "b"])
DAYS = pd.date_range("2024-01-30", periods=5)


def read(saved, text, **options):
    x, u = read_log(saved(text, "log.csv"), **options)
    return [*x, *u], np.column_stack([*x.values(), *u.values()])


@pytest.mark.parametrize(
    "text",
    [
        TABLE.to_csv(),
        TABLE.to_csv(index=False, na_rep="NA"),
        TABLE.to_csv(index=False, sep=";", decimal=",", na_rep="#N/A"),
        TABLE.to_csv(index=False, sep="\t").encode("utf-16"),
        TABLE.to_csv(index=False, sep=" ", na_rep="nan").replace("a b", "# a b"),
        TABLE.to_csv(index=False, lineterminator="\r\n")
        .replace("a,b", "\ufeffPlant 3, north\n\na,b\n[m],[K]")
        .replace("3, north", "3"),
        TABLE.set_axis(DAYS).to_csv(),
        TABLE.set_axis(DAYS)[::-1].to_csv(date_format="%d/%m/%y"),
        TABLE.set_axis(DAYS).to_csv(date_format="%m/%d/%Y"),
        TABLE.set_axis(pd.date_range("2024-01-01", periods=5, freq="MS")).to_csv(date_format="%d.%m.%Y"),
        TABLE.assign(t=[0, 0.1, 0.2, 0.3, 0.4]).to_csv(index=False),
        TABLE.assign(time=[0, 1.05, 1.95, 3.0, 4.1]).to_csv(),
        TABLE.assign(year=[2023, 2023, 2024, 2024, 2024], week=[51, 52, 1, 2, 3]).to_csv(index=False),
        TABLE.assign(
            Date=["2024-01-01"] * 2 + ["2024-01-02"] * 3, Time=["22:00", "23:00", "0:00", "1:00", "2:00"]
        ).to_csv(index=False),
        TABLE.set_axis(range(1, 6)).to_csv(index_label=False),
    ],
)
def test_ways_of_saving_give_one_log(saved, text):
    names, values = read(saved, text)
    assert names == ["a", "b"]
    np.testing.assert_array_equal(values, VALUES)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["when", "a", "b"])
    for day, row in enumerate(VALUES.tolist(), 1):
        book.active.append([datetime.datetime(2024, 3, day), *(None if np.isnan(v) else v for v in row)])
    book.save(tmp_path / "log.xlsx")
    x, u = read_log(tmp_path / "log.xlsx", inputs="b")
    np.testing.assert_array_equal(np.column_stack([x["a"], u["b"]]), VALUES)


def test_missing_ticks_become_gaps(saved):
    expected = [1, 2, 3, np.nan, 5, 6]
    np.testing.assert_array_equal(read(saved, "time,a\n10,1\n20,2\n30,3\n90,5\n100,6")[1].ravel(), expected)
    np.testing.assert_array_equal(read(saved, "a,b\n1,0\n2,0\n3,0\n,\n5,0\n6,0")[1][:, 0], expected)
    np.testing.assert_array_equal(read(saved, "a\n1\n2\n3\n\n5\n6")[1].ravel(), expected)
    assert len(read(saved, "time,a\n10,1\n20,2\n30,3\n90,5\n100,6", time="none")[1]) == 5


def test_columns_are_chosen_by_name_or_number(saved):
    text = "T,flow,valve,site\n20.5,1,0,x\n20.1,3,1,y\n22.0,2,0,x\n21.9,2,1,x"
    assert read(saved, text, inputs="Valve", skip="4")[0] == ["T", "flow", "valve"]
    assert read(saved, text, states=["flow", "T"])[0] == ["flow", "T"]
    assert read(saved, "1.5,2\n2.5,1\n0.5,3", inputs=[1])[0] == ["2", "1"]
    with pytest.warns(UserWarning, match="'site' left out"):
        read(saved, text)
    with pytest.warns(UserWarning, match="'u1' taken as states"):
        read(saved, "x1,u1\n1,2\n3,1")
    with pytest.warns(UserWarning, match="--missing=-999"):
        read(saved, "a,b\n1,2\n-999,1")
    assert np.isnan(read(saved, "a,b\n1,2\n-999,1", missing="-999")[1][1, 0])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n3,2\nx,4\n5,6", {}, "line 4: the 'a' value 'x'"),
        ("a,b\n1,2\n3,4,5\n1,1\n2,2", {}, "line 3: it has 3 cells"),
        ("a b c\n1 2 3\n4 5\n1 1 1", {}, "line 3: it has 2 cells"),
        ("a,a\n1,2", {}, "two columns are called 'a'"),
        ("a;b\n1,234;2\n3,456;4", {}, "--decimal"),
        ("time,a\n1,5\n2,6\n2,7\n3,8", {}, "line 4: its time is also that of line 3"),
        ("time,a\n0,5\n1,6\n2.5,7\n3.5,8\n5.1,1\n5.5,1", {}, "unevenly spaced"),
        ("time,a\n1,5\n,6\n3,7\n4,8", {}, "line 3: this row has no time"),
        ("a,b\n1,2", {"inputs": "c"}, "--inputs: no column is called 'c'"),
        ("a,b\n1,2", {"inputs": "a", "skip": "a"}, "two roles"),
        ("1,2,3\n0.5,0.2,0.1", {}, "--header or --no-header"),
        ("a,b\n", {}, "no row of numbers"),
        ('{"a": [1, 2]}', {}, "JSON"),
        ("", {}, "empty"),
    ],
)
def test_what_cannot_be_read_is_named(saved, text, options, message):
    with pytest.raises(InputError, match=message):
        read(saved, text, **options)


def test_a_long_log_and_the_limit(saved, monkeypatch):
    values = np.random.default_rng(0).normal(size=(40_000, 2)).round(6)
    text = pd.DataFrame(values, columns=["a", "b"]).to_csv()
    np.testing.assert_array_equal(read(saved, text)[1], values)
    monkeypatch.setitem(limits.LIMITS, "cells in a log", limits.Limit(100_000, ""))
    with pytest.raises(TooLargeError, match="cells in a log; the limit is 100,000"):
        read(saved, text)
