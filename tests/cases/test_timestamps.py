from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases.formats.tables.profile_tables import read_profiles
from gridclear.cases.periods import in_periods
from gridclear.controls import Controls
from gridclear.reports.figures.periods import period_figures
from gridclear.reports.stored import read_findings
from gridclear.studies.horizons import solve_in_blocks

BERLIN = {"timezone": "Europe/Berlin"}
NEW_YEAR = ("2023-12-31T23:00:00", "2024-01-01T00:00:00")
SPRING = ("2023-03-26T01:00:00+01:00", "2023-03-26T03:00:00+02:00")
AUTUMN = ("2023-10-29T02:00:00+02:00", "2023-10-29T02:00:00+01:00")
STUDY = 'case = "case9"\nprofiles = "p.csv"\nloads = [{ name = "*", profile = "load" }]\n'


def table(text):
    """The heading and the times, between bars. The loads count from 1."""
    heading, *times = text.split("|")
    return "".join(f"{cell},{k or 'load'}\n" for k, cell in enumerate([heading, *times]))


@pytest.fixture
def study(write):
    def load(text, more=""):
        write("p.csv", table(text))
        return gc.load_study(write("s.toml", STUDY + more))

    return load


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("Timestamp|2023-12-31 23:00|2024-01-01T00:00:00.000", NEW_YEAR),
        ("|2023-12-31 23:00:00|2024-01-01", NEW_YEAR),
        (",snapshot|0,20231231T2300|1,20240101T000000", NEW_YEAR),
        ("Zeitpunkt|31.12.2023 23:00|31.12.23 24:00", NEW_YEAR),
        ("datetime|12/31/2023 11:00 PM|1/1/2024 12:00 AM", NEW_YEAR),
        ('time|31-Dec-23 23:00|"January 1, 2024 12 am"', NEW_YEAR),
        ("date,time|31/12/2023,23:00|01/01/2024,0:00", NEW_YEAR),
        ("date,hour|2023-12-31,23|2024-01-01,0", NEW_YEAR),
        ("date,hour ending|2023-12-31,24:00|2024-01-01,01:00", NEW_YEAR),
        ("date,time|2023-12-31,23:00-00:00|2024-01-01,00:00-01:00", NEW_YEAR),
        ("date,from,to|2023-12-31,23:00,24:00|2024-01-01,00:00,01:00", NEW_YEAR),
        ("period,time|1,2023-12-31 23:00|2,2024-01-01 00:00", NEW_YEAR),
        ("time|2023-03-26 01:00+01|2023-03-26T03:00+0200", SPRING),
        ("time|2023-12-31 23:00-05:00|2024-01-01 00:00-05:00", [t + "-05:00" for t in NEW_YEAR]),
        ("utc_timestamp|2023-12-31 23:00|2024-01-01T00:00Z", [t + "+00:00" for t in NEW_YEAR]),
        ("MTU (CET/CEST)" + "|29.10.2023 02:00 - 29.10.2023 03:00" * 2, AUTUMN),
        (
            "MTU (CET/CEST),Area|26/03/2023 01:00 (CET) - 26/03/2023 03:00 (CEST),BZN"
            "|26/03/2023 03:00 - 26/03/2023 04:00,BZN",
            SPRING,
        ),
        ("time|08:00|09:00", ()),
    ],
)
def test_spellings(write, text, times):
    assert read_profiles(write("p.csv", table(text))) == ({"load": [1, 2]}, tuple(times), (1, 1))


@pytest.mark.parametrize(
    ("text", "options", "first", "hours"),
    [
        ("date|25.03.2023|26.03.2023|27.03.2023", BERLIN, "2023-03-25T00", (24, 23, 24)),
        ("date|01/02/2024|01/02/2024 12:00|02/02/2024", {}, "2024-02-01T00", (12, 12, 12)),
        ("date|2023-10-28|2023-10-29", BERLIN, "2023-10-28T00", (24, 25)),
        ("date|01/01/2024|01/02/2024", {"day_first": True}, "2024-01-01T00", (744, 696)),
        ("date|01/01/2024|01/02/2024", {"day_first": False}, "2024-01-01T00", (24, 24)),
        ("time|2024-01-01 12:00|2024-01-01 24:00", {}, "2024-01-01T00", (12, 12)),
        ("time|2024-01-01 00:00Z|2024-01-01 00:15Z", BERLIN, "2024-01-01T01", (0.25, 0.25)),
        ("date|2024-01-01|2024-01-01 02:00", {"hours": [2, 5]}, "2024-01-01T00", (2, 5)),
    ],
)
def test_lengths(write, text, options, first, hours):
    found = read_profiles(write("p.csv", table(text)), **options)
    assert (found.times[0][:13], found.hours) == (first, hours)


def test_the_empty_row_of_a_skipped_hour_is_passed_over(write):
    rows = (f"26.03.2023 0{h}:00 - 26.03.2023 0{h + 1}:00,{v}\n" for h, v in enumerate("7-8", 1))
    found = read_profiles(write("p.csv", "MTU (CET/CEST),load\n" + "".join(rows)))
    assert found == ({"load": [7, 8]}, SPRING, (1, 1))


def test_date_cells_under_a_title_with_the_newest_first(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", datetime(2024, 5, 5)])
    book.active.append(["Date", "Time", "load"])
    book.active.append([datetime(2024, 1, 1), time(0), 2])
    book.active.append([datetime(2023, 12, 31), time(22, 59, 59, 997000), 1])
    book.save(tmp_path / "p.xlsx")
    assert read_profiles(tmp_path / "p.xlsx") == ({"load": [1, 2]}, NEW_YEAR, (1, 1))


@given(
    change=st.sampled_from(
        [
            ("Europe/Berlin", datetime(2023, 3, 26, 1, tzinfo=UTC)),
            ("Europe/Berlin", datetime(2023, 10, 29, 1, tzinfo=UTC)),
            ("America/New_York", datetime(2023, 11, 5, 6, tzinfo=UTC)),
        ]
    ),
    form=st.sampled_from(["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"]),
    minutes=st.sampled_from([15, 30, 60]),
    before=st.integers(1, 6),
    after=st.integers(2, 6),
)
def test_local_times_come_back(tmp_path_factory, change, form, minutes, before, after):
    zone, at = change
    steps = (timedelta(minutes=minutes * k) for k in range(-before, after))
    times = [(at + step).astimezone(ZoneInfo(zone)) for step in steps]
    path = tmp_path_factory.getbasetemp() / "local.csv"
    path.write_text(table("|".join(["time", *(each.strftime(form) for each in times)])))
    found = read_profiles(path, zone, day_first="." in form)
    assert found.times == tuple(each.isoformat() for each in times)
    assert set(found.hours) == {minutes / 60}
    assert found.values["load"] == list(range(1, len(times) + 1))


@pytest.mark.parametrize(
    ("text", "more", "cause"),
    [
        ("date|2024-01-01|2024-01-02|2024-01-04", "", "line 4: .*gap: it is 48 h after line 3"),
        (
            "time|26.03.2023 00:00|26.03.2023 01:00|26.03.2023 03:00",
            "",
            "line 4: .*gap.*`timezone`",
        ),
        ("time|29.10.2023 02:00|29.10.2023 02:00", "", "line 3: .*repeats .* line 2.*`timezone`"),
        ("time|26.03.2023 01:00|26.03.2023 02:00", 'timezone = "Europe/Berlin"', "line 3: .*exist"),
        (
            "time|29.10.2023 01:00|29.10.2023 02:00|29.10.2023 03:00",
            'timezone = "Europe/Berlin"',
            "line 4: .*gap",
        ),
        ("date,time|2024-01-01,01:00-02:00|2024-01-01,03:00-04:00", "", "line 3: .*gap"),
        ("time|01/02/2024 08:00|01/02/2024 09:00", "", "line 2: .*1 February or 2 January"),
        ("time|03/12/2023 02:00", 'timezone = "America/New_York"', "3 December or 12 March"),
        ("date|45362|45363", "", "line 2: .*format the column as dates"),
        ("date|13/01/2024|01/14/2024", "", "line 3: .*no date with the day first"),
        ("date|2023-02-28|2023-02-29", "", "line 3: .*no date"),
        ("time|2024-01-01 24:30", "", "line 2: .*no time of day"),
        ("time|2024-01-01 08:00Z|2024-01-01 09:00", "", "line 3: .*offset"),
        ("time|soon|2024-01-01 09:00", "", "line 2: time 'soon' is not a time"),
        ("snapshot|0|1", "", "line 2: .*column `period`"),
        ("period,date|1,2024-01-02|2,2024-01-01", "", "line 3: .*before that of line 2"),
        ("time|08:00|08:15", "hours = 1", "line 2: .*0.25 h, but `hours` says 1"),
        ("time|08:00|08:15", "periods = 3", "2 times for 3 periods"),
        ("time|08:00", 'timezone = "Europe/Berln"', "s.toml.*did you mean 'Europe/Berlin'"),
    ],
)
def test_refusals(study, text, more, cause):
    with pytest.raises(gc.InputError, match=cause):
        study(text, more).load_case()


def test_a_feeders_times_are_the_studys(study, write):
    feeder = '[[feeders]]\nname = "f"\nat = [5]\ncase = "case9"\nprofiles = "f.csv"\n'
    write("f.csv", table("time|2024-01-01 08:00|2024-01-01 08:30"))
    case = gc.load_study(write("f.toml", 'case = "case9"\n' + feeder)).load_case()
    assert (case.hours, case.times[1]) == (0.5, "2024-01-01T08:30:00")
    with pytest.raises(gc.InputError, match="feeder 'f' has the time 2024-01-01T08:30"):
        study("time|2024-01-01 08:00|2024-01-01 09:00", feeder).load_case()


def test_times_label_tables_and_figures_and_are_saved(study, write):
    timed = study("time|2023-12-31 23:00|2024-01-01 00:00", "total_load_mw = 100\nalgorithms = []")
    comparison = timed.run()
    saved = read_findings(write("result.json", comparison.to_json()))[1]
    for result in (comparison.centralized, saved.centralized):
        assert list(result.prices)[1:3] == ["period", "time"]
        assert set(zip(result.flows["period"], result.flows["time"], strict=True)) == set(
            enumerate(NEW_YEAR, 1)
        )
    axes = next(period_figures(saved))[1].axes[0]
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert labels == ["23:00\n2023-12-31", "00:00\n2024-01-01"]


def test_one_model_serves_blocks_of_other_times():
    built, case = [], gc.load_case("case9")
    case = case.replace(periods=2, times=pd.date_range(NEW_YEAR[0], periods=2, freq="h"))
    assert in_periods(case, 2, 2).times == NEW_YEAR[1:]

    def build(block):
        built.append(block)
        return gc.models.dc_opf(block)

    result = solve_in_blocks(case, build, [(1, 1), (2, 2)], Controls())
    assert (len(built), tuple(result.prices["time"].unique())) == (1, NEW_YEAR)
    with pytest.raises(gc.InputError, match="times has 2 values for 3 periods"):
        case.replace(periods=3)


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("2023-03-12", [1, 2, *range(4, 25)], "2023-03-12T00:00:00-06:00"),
        ("2023-03-12", range(1, 24), "2023-03-12T00:00:00-06:00"),
        ("2023-11-05", [1, 2, *range(2, 25)], "2023-11-05T00:00:00-05:00"),
        ("2023-11-05", range(1, 26), "2023-11-05T00:00:00-05:00"),
    ],
)
def test_hours_that_are_named_by_their_end_when_the_clocks_change(write, day, hours, first):
    write("p.csv", "date,hour,load\n" + "".join(f"{day},{h},{k}\n" for k, h in enumerate(hours)))
    text = 'case = "case9"\nprofiles = "p.csv"\nloads = [{ name = "*", profile = "load" }]\n'
    case = gc.load_study(write("s.toml", text), timezone="America/Chicago").load_case()
    assert case.times[0] == first and case.loads[0].profile == tuple(range(len(hours)))
    assert case.info()["hours"] == len(hours)
