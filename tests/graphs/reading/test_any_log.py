"""Logs as their owners save them."""

import datetime
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import fit
from graphs import InputError, TooLargeError, read_graph, read_log
from scenarios.cli import main

pytestmark = pytest.mark.filterwarnings("error")


def table(path, **options):
    x, u = read_log(path, **options)
    return [*x, *u], np.column_stack([*x.values(), *u.values()])


@pytest.mark.parametrize(
    ("name", "options", "names", "first"),
    [
        ("year-first-dates.csv", {}, ["Temp A, C", "Temp B, C"], np.arange(10, 10.95, 0.1)),
        (
            "year-first-dates.csv",
            {"dates": "year-first"},
            ["Temp A, C", "Temp B, C"],
            np.arange(10, 10.95, 0.1),
        ),
        (
            "station-numbers-header.csv",
            {"header": True},
            ["401201", "401377", "402950"],
            [61.5, 60.75, 58, 52.5, 47.25, 50, 55.5],
        ),
        ("dates-across.csv", {}, ["north", "south", "east", "west", "centre"], [3, 5, 8, 12, 11, 15]),
        (
            "dates-across.csv",
            {"header": True},
            ["north", "south", "east", "west", "centre"],
            [3, 5, 8, 12, 11, 15],
        ),
        ("toa5.dat", {}, ["AirT_Avg", "SoilT_Avg"], [8.1, 7.6, np.nan, 6.9, 6.5, 6.8]),
        ("toa5.dat", {"header_line": 2}, ["AirT_Avg", "SoilT_Avg"], [8.1, 7.6, np.nan, 6.9, 6.5, 6.8]),
        ("prose-above-numbers.txt", {}, ["1", "2", "3"], [0.21, 0.22, 0.25, 0.24, 0.2, 0.19]),
        ("date-space-time.txt", {}, ["hall", "lab"], [19.1, 19.3, 19.6, 19.8, 19.9, 20.1]),
        ("trailing-empty-rows.csv", {}, ["CO", "T"], [1.4, 1.9, 2.2, 1.7, 1.5]),
        (
            "energyplus-times.csv",
            {},
            ["Zone [C](Hourly)", "Setpoint [C](Hourly)"],
            [19.2, 18.4, 18.1, np.nan, 26.3, 26.6, 25.4],
        ),
        (
            "fillers.csv",
            {"missing": "-200.0,-6999"},
            ["co", "sun"],
            [1.4, 1.9, np.nan, np.nan, 1.7, 1.5, np.nan, 1.2, 1.3],
        ),
    ],
)
def test_the_samples(samples, name, options, names, first):
    found, values = table(samples[name], **options)
    assert found == names
    np.testing.assert_allclose(values[:, 0], first)


def test_dates_and_times_in_cells_of_their_own_and_durations_past_a_day(samples, tmp_path):
    assert table(samples["date-and-time-cells.xlsx"])[1].shape == (6, 2)
    for style in ("[h]:mm:ss", "h:mm"):
        book = openpyxl.Workbook()
        book.active.append(["elapsed", "a"])
        for hours, value in ((12, 1.5), (18, 2.5), (24, 2), (30, 4), (42, 3)):
            book.active.append([hours / 24, value])
            book.active.cell(book.active.max_row, 1).number_format = style
        book.save(tmp_path / "log.xlsx")
        np.testing.assert_array_equal(table(tmp_path / "log.xlsx")[1].ravel(), [1.5, 2.5, 2, 4, np.nan, 3])


def test_each_filler_has_a_warning(samples, saved):
    with pytest.warns(UserWarning) as said:
        read_log(samples["fillers.csv"])
    assert sorted(str(each.message).rpartition("(")[2] for each in said) == [
        "--missing=-200).",
        "--missing=-6999).",
    ]
    # An input that is on or off, and a large value among large ones, are no fillers.
    assert table(saved("a,b,c\n0,-150,950\n200,-20,999\n200,-90,1020\n0,-150,999"))[1].shape == (4, 3)


def test_a_column_is_judged_by_its_values_and_there_is_one_clock(saved):
    rng, names = np.random.default_rng(0), ["NO", "NO2", "I_d", "response_time", "day", "run_time"]
    log = pd.DataFrame(rng.uniform(1, 9, (41, 6)).round(2), columns=names).assign(
        run_time=lambda each: each.run_time.cumsum()
    )
    dated = log.assign(date=pd.date_range("2024-01-01", periods=41), sample=range(7, 48))
    assert table(saved(dated.to_csv(index=False)))[0] == names
    assert table(saved(log.assign(time=0.5 * np.arange(41)).to_csv(index=False)))[0] == names
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert list(fit(dated).sensors.labels) == list(fit(dated.set_index("date")).sensors.labels) == names


def test_numbers_as_names(samples, saved, tmp_path):
    with pytest.raises(InputError, match="--header"):
        read_log(samples["station-numbers-header.csv"])
    values = np.random.default_rng(0).normal(size=(7, 3)).round(3)
    names, found = table(saved(pd.DataFrame(values, columns=[1, 2, 3]).to_csv()))
    assert names == ["1", "2", "3"] and np.array_equal(found, values)
    log, graph = samples["station-numbers-header.csv"], samples["station-numbers-adjacency.csv"]
    with pytest.warns(UserWarning) as said:
        A = fit(*read_log(log, header=True), graph=read_graph(graph)).A.at(0)
    assert A[0, 2] == A[2, 0] == 0 != A[0, 1] and any("by position" in str(each.message) for each in said)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert not main(
            ["fit", str(log), "--header", "--graph", str(graph), "--out", str(tmp_path / "fit.npz")]
        )


def test_a_long_log_whose_times_differ(samples):
    with pytest.warns(UserWarning, match="moved by up to 27 s.*--resample 1min"):
        names, values = table(samples["long-form-staggered.csv"])
    assert names == ["sensor.hall", "sensor.porch"] and values[:, 1].tolist() == [4.1, 4.0, 3.8, 3.7]
    porch = table(samples["long-form-staggered.csv"], resample="1min")[1][:, 1]
    np.testing.assert_allclose(porch, np.interp([0, 60, 120, 180], [27, 87, 147, 207], [4.1, 4.0, 3.8, 3.7]))


def test_uneven_times_are_resampled_with_inputs_held(saved):
    rows = [
        (0, "room", 10),
        (1, "heater", "off"),
        (13, "room", 23),
        (15, "heater", "on"),
        (20, "room", 30),
        (44, "room", 54),
    ]
    rows += [(500, "room", 7), (503, "heater", "off"), (510, "room", 8)]
    path = saved("time,name,value\n" + "\n".join(",".join(map(str, row)) for row in rows))
    with pytest.raises(InputError, match=r"--resample \d+"):
        read_log(path, inputs="heater")
    values = table(path, inputs="heater", resample=10)[1]
    np.testing.assert_allclose(
        values.T, [[10, 20, 30, 40, 50, np.nan, 7, 8], [0, 0.5, 1, 1, 1, np.nan, 0.3, 0]]
    )
    with pytest.raises(InputError, match=r"unevenly spaced.*--resample"):
        read_log(uneven := saved("time,a\n0,0\n1,2\n2.5,5\n3.5,7\n5.1,10.2\n5.5,11"))
    np.testing.assert_allclose(table(uneven, resample=1)[1].ravel(), [0, 2, 4, 6, 8, 10])


@pytest.mark.parametrize(
    ("text", "message", "answer"),
    [
        (
            "week,a\n2021-W01,1.5\n2021-W02,2.5\n2021-W03,2",
            "'2021-W01' under 'week' is not understood.*--time none",
            {"time": "none", "skip": "week"},
        ),
        (
            "Shed,North\nKim,Lee\nup,down\n\nx,y\nb,q\nsome,more\n1.5,9\n2.5,8\n2,7",
            "lines 5, 6, 7.*--header-line",
            {"header_line": 6, "states": "b"},
        ),
        ("a,1.5,2.5,2\nb,7.5,9,8.5", "--layout turned", {"layout": "turned", "states": "a"}),
        (
            "t,where,y\n" + "".join(f"{k},{'ab'[k % 2]},{[1.5, 2.5, 2][k // 2] + k % 2}\n" for k in range(6)),
            "--layout long",
            {"layout": "long", "resample": 2, "states": "a"},
        ),
    ],
)
def test_a_question_names_the_flag_that_answers_it(saved, text, message, answer):
    with pytest.raises(InputError, match=message):
        read_log(saved(text))
    assert table(saved(text), **answer)[1].ravel().tolist() == [1.5, 2.5, 2]


def test_dates_that_give_two_orders_are_asked_about(saved):
    path = saved("date,a\n01/02/2021,1.5\n02/01/2021,2.5")
    with pytest.raises(InputError, match="--dates day-first or month-first"):
        read_log(path)
    assert table(path, dates="day-first")[1].ravel().tolist() == [2.5, 1.5]


def test_times_of_day_run_on_past_midnight(saved):
    assert table(saved("time,a\n22:00,1.5\n23:00,2\n0:00,3\n1:00,1"))[1].ravel().tolist() == [1.5, 2, 3, 1]


def workbook_with(part, addition, before):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in (["a", "b"], [1.5, 2], [2.5, 3]):
        book.active.append(row)
    book.save(plain := io.BytesIO())
    with (
        zipfile.ZipFile(plain) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(before, addition + before) if name == part else old.read(name)
            )
    return packed.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: "\n".join(",".join(cell.format(k) for k in range(100_000)) for cell in ("c{}", "1.5", "2.5")),
        lambda: "a,b" + ",c" * 5000 + "\n" + ("1,2" + "," * 5000 + "\n") * 2100,
        lambda: "1.5," * 300_000,
        lambda: workbook_with(
            "xl/worksheets/sheet1.xml", (b"<row>" + b'<c s="0"/>' * 1000 + b"</row>") * 7000, b"</sheetData>"
        ),
        lambda: workbook_with(
            "xl/worksheets/sheet1.xml", b'<row><c r="XFD4" s="0"/></row>' * 9000, b"</sheetData>"
        ),
        lambda: workbook_with(
            "xl/worksheets/sheet1.xml", b'<mergeCell ref="A9:B9"/>' * 600_000, b"</worksheet>"
        ),
        lambda: workbook_with("xl/styles.xml", b"<xf/>" * 600_000, b"</cellXfs>"),
    ],
)
def test_every_part_has_a_limit(saved, make):
    with pytest.raises(TooLargeError, match="the limit is"):
        read_log(saved(make(), "log.xlsx"))


PREAMBLES = [
    [],
    ["Export of the north plant"],
    ["Small still, run 4 (feed, reflux; purity).", 'Read by the "old logger, twice', ""],
    ["Model{0}CR300", "Interval{0}60", "Channels{0}3", ""],
    ["# made on the bench", "# 3 channels"],
]
DATES = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%y/%m/%d %H:%M:%S"]
DATES += ["%d.%m.%y %H:%M", "%d-%b-%Y %H:%M:%S", "%m/%d %H:%M:%S", "%Y%m%d%H%M", "seconds"]


def written(rng):
    """A log's names, its values with NaN for a missing tick, and its text, in a random mix of ways."""
    ticks, count = int(rng.integers(9, 30)), int(rng.integers(2, 5))
    names = rng.permutation(["hall", "NO", "I_d", "flow", "T_int", "speed"])[:count].tolist()
    values = rng.normal(20, 5, (ticks, count)).round(2)
    mark, spelling, layout = (
        rng.choice(each) for each in ([",", ";", "\t", "|", " "], DATES, ["wide", "wide", "long", "turned"])
    )
    step = datetime.timedelta(minutes=int(rng.choice([15, 60, 360, 1440])))
    first = datetime.datetime(2023, int(rng.integers(1, 13)), int(rng.integers(1, 29)), int(rng.integers(24)))
    times = [
        f"{k * step.total_seconds():.0f}" if spelling == "seconds" else (first + k * step).strftime(spelling)
        for k in range(ticks)
    ]
    values[rng.integers(1, ticks - 1, 2), rng.integers(0, count, 2)] = np.nan
    kept = np.arange(ticks) != (rng.integers(2, ticks - 2) if rng.random() < 0.5 else -1)
    values[~kept] = np.nan
    none, comma = (
        rng.choice(["NaN", "NA", "#N/A", *[""] * (mark != " ")]),
        mark in ";\t" and rng.random() < 0.5,
    )
    cells = [
        [none if np.isnan(each) else f"{each:.2f}".replace(".", "," if comma else ".") for each in row]
        for row in values
    ]
    rows = [[time, *row] for time, row, stays in zip(times, cells, kept, strict=True) if stays]
    head = [["time", *names]]
    if layout == "long":
        head, rows = (
            [["time", "sensor", "value"]],
            [[row[0], name, row[k]] for k, name in enumerate(names, 1) for row in rows],
        )
        rows = rows if rng.random() < 0.5 else sorted(rows, key=lambda row: times.index(row[0]))
    elif layout == "turned":
        head, rows = [], list(zip(*head, *rows, strict=True))
    elif rng.random() < 0.3:
        head.append(["-", *["[K]"] * count])
    lines = [each.format(mark) for each in PREAMBLES[rng.integers(len(PREAMBLES))]] + [
        mark.join(row) for row in head + rows
    ]
    return names, values, rng.choice(["\n", "\r\n"]).join(lines + [mark * count] * int(rng.integers(3)))


def test_a_log_written_in_any_mix_of_ways_reads_back_equal_or_is_asked_about(saved):
    read = []

    @settings(max_examples=300, deadline=None, derandomize=True, phases=[Phase.generate])
    @given(st.integers(0, 10**9))
    def each(seed):
        names, values, text = written(np.random.default_rng(seed))
        try:
            found = table(saved(text, "log.csv"))
        except InputError as question:
            assert "--dates" in str(question), text
            read.append(False)
        else:
            assert found[0] == names and np.array_equal(found[1], values, equal_nan=True), text
            read.append(True)

    each()
    assert np.mean(read) > 0.95


def test_a_date_that_lost_its_format_still_tells_the_day(saved):
    text = "Date,Time,CO\n43636,22:00,1.4\n43636,23:00,1.9\n43637,00:00,2.2\n43637,02:00,1.7\n"
    x, _ = read_log(saved(text))
    assert list(x) == ["CO"] and np.array_equal(x["CO"], [1.4, 1.9, 2.2, np.nan, 1.7], equal_nan=True)
