"""Files that look like something else: clocks without a name, weather files, lines with names, logs as networks."""

import json
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from netloop import InputError, read_graph, read_log
from scenarios.cli import main

RNG = np.random.default_rng(0)
READINGS = (20 + RNG.random((30, 2))).round(2)


def rows(*columns, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def edges(graph):
    return sorted((*sorted((a, b)), data["weight"]) for a, b, data in graph.edges(data=True))


@pytest.mark.parametrize(
    ("header", "clock"),
    [
        ("", 432000.0 + 300 * np.arange(30)),
        ("", np.cumsum(RNG.uniform(0.2, 2, 30)).round(2)),
        ("", 9000 - 60 * np.arange(30)),
        ("Zeit a b\n", (0.1 * np.arange(30)).round(1)),
    ],
)
def test_a_clock_without_a_known_name_is_not_silently_a_state(saved, header, clock):
    path = saved(header + rows(clock, *READINGS.T, mark=" "))
    with pytest.warns(UserWarning, match="--time 1"):
        read_log(path)
    assert len(read_log(path, time="none")[0]) == 3
    assert len(read_log(path, time="1", resample=np.ptp(clock) / 20)[0]) == 2


@pytest.mark.parametrize(
    "form", ["{}/03/17 {:02}", "2017-03-{}T{:02}", "{}.03.2017 {}h", "201703{}{:02}", "{} Mar 2017, {}"]
)
def test_dates_with_a_bare_hour(saved, form):
    stamps = [f'"{form.format(27 + hour // 24, hour % 24)}"' for hour in (20, 21, 22, 23, 24, 25, 27, 28)]
    x, _ = read_log(saved("time,north\n" + rows(stamps, READINGS[:8, 0]), "log.csv"))
    np.testing.assert_array_equal(x["north"], np.insert(READINGS[:8, 0], 6, np.nan))


def test_a_span_of_hours_is_no_hour_with_an_offset(saved):
    stamps = [f"2017-03-27 {hour}-{hour + 1}" for hour in range(10, 18)]
    with pytest.raises(InputError, match="not understood"):
        read_log(saved("time,north\n" + rows(stamps, READINGS[:8, 0]), "log.csv"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("header", [None, False])
@pytest.mark.parametrize("ground", [18, 35, 50])
@pytest.mark.parametrize("count", [5, 30])
def test_a_weather_file_is_read_below_its_settings(saved, header, ground, count):
    preamble = [
        "LOCATION,Some Town,ST,USA,TMY3,725300,41.98,-87.92,-6.0,201.0",
        "DESIGN CONDITIONS,1,Climate Design Data,,Heating," + ",".join(["1", "-20.5", "3.4"] * 21),
        "TYPICAL/EXTREME PERIODS,2,Summer - Week Nearest Max,Extreme,7/13,7/19,Winter,Typical,1/27,2/ 2",
        "GROUND TEMPERATURES,3,.5,,,," + ",".join(["9.5"] * (ground - 6)),
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        'COMMENTS 1,"Custom format; for a test"',
        "COMMENTS 2, -- Ground temps with a diffusivity of 2.3E-03 {m**2/day}, in 1 soil",
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
    ]
    data = [
        f"1986,1,{1 + k // 24},{1 + k % 24},0,?9?9?9?9E0?9*9,{a},{b}," + ",".join(["73", "0.5", "0"] * 9)
        for k, (a, b) in enumerate(READINGS[:count])
    ]
    path = saved("\n".join(preamble + data), "town.epw")
    for time in (None, "1,2,3,4"):
        x, _ = read_log(path, header=header, time=time)
        np.testing.assert_array_equal(np.column_stack([x["7"], x["8"]]), READINGS[:count])


@pytest.mark.parametrize("ends", ["bus0,bus1", "node0,node1", "upstream,downstream"])
def test_lines_with_names_are_edges(saved, ends):
    graph = read_graph(
        saved(f"name,{ends},capacity\nL1,hill,dale,120\nL2,dale,ford,90\nL3,ford,mill,60", "a.csv")
    )
    assert edges(graph) == [("dale", "ford", 90), ("dale", "hill", 120), ("ford", "mill", 60)]


@pytest.mark.parametrize(
    ("loops", "said"),
    [
        ("a,a,0", "no self-loop is left"),
        ("a,a,0\nb,b,2", "1 self-loop kept"),
        ("a,a,1\na,a,-1", "no self-loop"),
    ],
)
def test_inspect_counts_the_loops_that_are_left(saved, capsys, loops, said):
    assert main(["inspect", str(saved(f"source,target,weight\na,b,1\n{loops}", "a.csv"))]) == 0
    out = capsys.readouterr().out
    assert said in out and "weight 0 left out" in out


@pytest.mark.parametrize("epoch", ["CALENDAR_WINDOWS_1900", "CALENDAR_MAC_1904"])
def test_times_of_day_run_past_midnight_in_either_calendar(tmp_path, epoch):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.epoch = getattr(openpyxl.utils.datetime, epoch)
    book.active.append(["time", "level"])
    for hour, level in zip((21, 22, 23, 24, 25, 27, 28), READINGS[:, 0].tolist(), strict=False):
        book.active.append([timedelta(hours=hour) / timedelta(1), level])
        book.active.cell(book.active.max_row, 1).number_format = "hh:mm"
    book.save(tmp_path / "log.xlsx")
    x, _ = read_log(tmp_path / "log.xlsx")
    np.testing.assert_array_equal(x["level"], np.insert(READINGS[:7, 0], 5, np.nan))


def test_any_text_is_a_label_of_its_own(saved):
    for seed in range(20):
        rng, letters = (
            np.random.default_rng(seed),
            ["a", "?", "\0", "\ud800", "\udfff", "\ufffd", "\x1b", "é"],
        )
        names = {
            "n" + "x".join(letters[k] for k in rng.integers(8, size=size)) + "n" for size in [1, 1, 2, 9] * 3
        }
        names = sorted(names)
        links = [{"source": a, "target": b} for a, b in pairwise(names)]
        text = json.dumps({"directed": True, "nodes": [{"id": name} for name in names], "links": links})
        assert sorted(read_graph(saved(text, "net.json")).edges) == list(pairwise(names))


WHOLE = RNG.integers(0, 100, (2, 30))
DAYS = [f"2024-01-{day:02}" for day in range(1, 31)]


@pytest.mark.parametrize(
    "text",
    [
        "time,temp1,temp2\n" + rows(range(30), *READINGS.T),
        "t,u,v\n" + rows(range(30), *READINGS.T),
        "time,level,valve\n" + rows(range(30), *WHOLE),
        "time,tank_a,tank_b,heater\n" + rows(DAYS, *WHOLE, READINGS[:, 0]),
        rows(DAYS, *READINGS.T),
        rows(*READINGS.T),
        rows(300 * np.arange(30), *READINGS.T),
    ],
    ids=range(7),
)
def test_a_process_log_is_no_network(saved, capsys, text):
    assert main(["simulate", str(saved(text, "plant.csv")), "--actuators", "1"]) == 2
    assert "netloop fit" in capsys.readouterr().err


def test_the_columns_that_the_question_offers_make_it_one(saved):
    path = saved("time,part1,part2\n1,1.1,1.2\n2,1.2,2.1", "a.csv")
    with pytest.raises(InputError, match="--columns source=2,target=3,time=1"):
        read_graph(path)
    assert read_graph(path, columns="source=2,target=3,time=1").number_of_edges() == 2


def test_events_at_uneven_times_are_edges(saved):
    path = saved("time,user,item\n" + rows(np.cumsum(RNG.integers(1, 500, 30)), *WHOLE), "a.csv")
    assert {*map(frozenset, read_graph(path).edges)} == {*map(frozenset, WHOLE.T.tolist())}
