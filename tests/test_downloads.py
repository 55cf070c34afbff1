"""Layouts in which real downloads come, written here with made-up numbers."""

import bz2
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import svjax as sv
from svjax.cli import main
from svjax.data.reader.options import FileOptions
from svjax.data.reader.reading import read_file
from svjax.data.reader.selection import MeasureChoice

DAYS = pd.bdate_range("2024-02-19", periods=60, name="date")
RETURNS = pd.DataFrame(
    np.random.default_rng(5).normal(0, 0.01, (60, 3)), DAYS, ["AAA", "LOW", "CCC"]
)
PRICES = (100 * np.exp(RETURNS.cumsum())).round(6)


def read(content, **options):
    source = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
    return sv.read_returns(source, quiet=True, **options)


def assert_right(found, names=RETURNS.columns, days=DAYS):
    np.testing.assert_allclose(pd.DataFrame(found), RETURNS[names][1:], atol=1e-7)
    assert list(found.index) == list(days[1:])


def bars(name):
    close = PRICES[name]
    opening = close * (1 + 0.002 * np.sin(np.arange(60)))
    ends = np.maximum(opening, close) * 1.004, np.minimum(opening, close) * 0.996
    return pd.DataFrame({"Open": opening, "High": ends[0], "Low": ends[1], "Close": close})


def workbook(sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name)
    return content.getvalue()


@pytest.mark.parametrize(
    "zones", [("UTC", "America/New_York", "UTC"), ("Europe/London", "Asia/Kolkata", "US/Pacific")]
)
def test_markets_joined_on_their_own_midnights_get_one_row_a_day(zones):
    each = [
        PRICES[x].tz_localize(zone).tz_convert("UTC") for x, zone in zip(PRICES, zones, strict=True)
    ]
    assert_right(read(pd.concat(each, axis=1, sort=True).to_csv(), columns="all"))


def test_markets_that_were_joined_and_then_filled_in():
    late = PRICES["LOW"].set_axis(DAYS + pd.Timedelta(hours=5))
    joined = pd.concat([PRICES["AAA"], late], axis=1, sort=True).ffill()
    assert_right(read(joined.to_csv(), columns="all"), ["AAA", "LOW"])


def test_futures_named_after_months_are_no_calendar():
    futures = (PRICES / 10).set_axis(["Mar", "Apr", "May"], axis=1)
    assert_right(read(futures.to_csv(date_format="%Y%m%d"), columns="all"))
    assert read(futures.to_csv(index=False), columns="all").shape == (59, 3)


def test_intraday_columns_with_gaps_keep_their_times():
    frame = PRICES.set_axis(pd.date_range("2024-01-02", periods=60, freq="h"))
    frame.iloc[::7, 0], frame.iloc[3::5, 1] = np.nan, np.nan
    assert len(read(frame.to_csv(), columns="all")) == 59


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Dubai"])
def test_midnight_on_the_evening_before_in_utc(zone):
    stamped = PRICES["AAA"].tz_localize(zone).tz_convert("UTC")
    assert_right(read(stamped.to_csv()), ["AAA"])
    assert_right(
        read(stamped.set_axis(stamped.index.as_unit("s").asi8).rename_axis("time").to_csv()),
        ["AAA"],
    )


def test_an_hour_at_which_a_sunday_market_may_close_gets_a_warning():
    with pytest.warns(sv.SVWarning, match="Sunday to Thursday at 15:00.*moved"):
        assert_right(
            read(PRICES["AAA"].tz_localize("Asia/Tokyo").tz_convert("UTC").to_csv()), ["AAA"]
        )
    sundays = DAYS - pd.Timedelta(days=1)
    closes = PRICES["AAA"].set_axis(sundays + pd.Timedelta(hours=15))
    assert_right(read(closes.tz_localize("Asia/Riyadh").to_csv()), ["AAA"], sundays)
    with pytest.warns(sv.SVWarning, match="left on its day"):
        assert_right(
            read(closes.tz_localize("Asia/Riyadh").tz_convert("UTC").to_csv()), ["AAA"], sundays
        )


@pytest.mark.parametrize("filled", [[5], [5, 6]])
def test_flat_days_off_are_dropped(filled, capsys):
    padded = PRICES["AAA"].asfreq("D", "ffill")
    padded = padded[np.isin(padded.index.day_of_week, [0, 1, 2, 3, 4, *filled])]
    assert_right(sv.read_returns(padded), ["AAA"])
    assert "days off dropped" in capsys.readouterr().err


def test_the_weekends_of_another_column_do_not_stay_among_returns():
    frame = RETURNS[1:].asfreq("D").assign(COIN=np.resize([0.02, -0.03, 0.01], 81))
    assert_right(read(frame.to_csv(), column="AAA"), ["AAA"])


def test_flat_weekends_of_hourly_prices_are_dropped_and_scattered_zeros_kept():
    hours = pd.date_range("2024-01-01", periods=24 * 26, freq="h")
    moves = np.random.default_rng(0).normal(0, 0.001, len(hours)) * (hours.day_of_week < 5)
    moves[[5, 50, 200]] = 0
    found = sv.read_returns(pd.Series(np.exp(moves.cumsum()) * 50, hours, name="close"), quiet=True)
    assert len(found) == 20 * 24 - 1 and (found == 0).sum() == 3


@pytest.mark.parametrize("start", ["1962-01-02", "1969-12-01", "1971-03-01"])
@pytest.mark.parametrize("unit", ["s", "ms"])
def test_unix_times_before_1973(start, unit):
    days = pd.bdate_range(start, periods=60)
    times = pd.Index((days + pd.Timedelta(hours=9.5)).as_unit(unit).asi8, name="time")
    assert_right(read(PRICES["AAA"].set_axis(times).to_csv()), ["AAA"], days)


def realized_library(names):
    def one(name):
        variance = RETURNS[name] ** 2 + 1e-5
        columns = {"Symbol": name, "rv10": 2 * variance, "open_to_close": RETURNS[name] / 2}
        columns |= {"rv5_ss": 3 * variance, "rv5": variance, "close_price": PRICES[name]}
        return pd.DataFrame(columns | {"close_time": 173000.0, "bv": 4 * variance})

    return pd.concat(map(one, names)).to_csv()


def test_a_table_of_realized_measures():
    assert_right(read(realized_library(RETURNS), columns="all"))
    text = io.StringIO(realized_library(["AAA"]))
    reading = read_file(text, None, FileOptions(), MeasureChoice(None, is_required=False))
    np.testing.assert_allclose(*reading.measures.values(), RETURNS["AAA"] ** 2 + 1e-5)
    assert "'rv5' as the daily measure" in reading.description()


def test_a_sheet_or_a_file_for_each_asset():
    sheets = {f"{name} US Equity": bars(name) for name in PRICES}
    content = workbook({"Notes": pd.DataFrame({"a": ["version 2"]}), **sheets})
    assert_right(read(content, columns="all"))
    assert_right(read(content, column="CCC"), ["CCC"])
    with pytest.warns(sv.SVWarning, match="several sheets of data, and 'AAA US Equity' was read"):
        assert_right(read(content), ["AAA"])
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in PRICES:
            archive.writestr(f"prices/{name}.csv", bars(name).to_csv())
    found = read(packed.getvalue(), columns="all")
    assert_right(found)
    assert list(found) == list(PRICES)


def test_sheets_of_years_are_not_assets():
    content = workbook({"2023": bars("AAA")[:30], "2024": bars("AAA")[30:]})
    with pytest.warns(sv.SVWarning, match="several sheets"):
        assert read(content, columns="all").shape == (29, 1)


@pytest.mark.parametrize("order", [1, -1])
def test_names_that_are_printed_tuples(order):
    frame = pd.concat({name: bars(name).assign(Volume=1000) for name in PRICES}, axis=1)
    found = read(frame.set_axis([str(x[::order]) for x in frame], axis=1).to_csv(), columns="all")
    assert_right(found)
    assert list(found) == list(PRICES)


@pytest.mark.parametrize("heading", ["symbol", "which"])
def test_a_ticker_that_is_there_twice(heading, caplog):
    parts = [bars(name).assign(**{heading: name}) for name in [*PRICES, "LOW"]]
    with caplog.at_level("INFO", "svjax"):
        assert_right(read(pd.concat(parts).to_csv(), columns="all"))
    assert "60 row(s) of 'LOW' repeat" in caplog.text


def test_a_ticker_with_two_prices_on_a_day_is_named():
    parts = [bars(name).assign(symbol=name) for name in PRICES] + [
        bars("AAA")[5:6].assign(symbol="CCC")
    ]
    with pytest.raises(sv.InputError, match="2024-02-26 of 'CCC' is duplicated") as caught:
        read(pd.concat(parts).to_csv(), columns="all")
    assert "asset_column" not in str(caught.value)


def test_the_measure_of_a_chart_that_compares_another_asset():
    frame = bars("AAA").join(bars("CCC").add_prefix("CCC, XYZ: "))
    np.testing.assert_allclose(sv.read_measure(frame, quiet=True), sv.range_variance(bars("AAA")))


def test_a_strict_workbook():
    usual, strict = zipfile.ZipFile(io.BytesIO(workbook({"a": bars("AAA")}))), io.BytesIO()
    with zipfile.ZipFile(strict, "w") as archive:
        for name in usual.namelist():
            text = (
                usual.read(name)
                .decode()
                .replace("<workbookPr", '<workbookPr dateCompatibility="0"')
            )
            for family in ("spreadsheetml", "officeDocument"):
                old = f"schemas.openxmlformats.org/{family}/2006"
                text = text.replace(old, f"purl.oclc.org/ooxml/{family}")
            archive.writestr(name, text)
    assert_right(read(strict.getvalue()), ["AAA"])


def test_a_far_cell_does_not_swell_a_sheet():
    book, content = openpyxl.load_workbook(io.BytesIO(workbook({"a": bars("AAA")}))), io.BytesIO()
    book.active["BH1048576"].font = openpyxl.styles.Font(bold=True)
    book.active["A900000"], book.active["E900000"] = "2024-05-13", "closed"
    book.save(content)
    with pytest.raises(sv.InputError, match="Row 900000"):
        read(content.getvalue())
    from svjax.data.reader.workbooks import workbook_grid

    assert workbook_grid(content.getvalue(), None).kinds.shape == (64, 5)


@pytest.mark.parametrize("is_turned", [False, True])
def test_a_calendar_of_days_by_months_is_refused(is_turned):
    table = PRICES["AAA"].groupby([DAYS.day, DAYS.month]).first().unstack()
    table = table.set_axis(["Fev", "Mar", "Abr", "Mai"], axis=1).reindex(range(1, 32))
    with pytest.raises(sv.InputError, match="calendar of days by months"):
        read((table.T if is_turned else table).to_csv(sep=";"), column="Mar")


@pytest.mark.parametrize(
    "form", ["01{:%Y%m%d}AAAA3   ON  {:013.0f}0000000010000", "{:%Y%m%d}{:08.0f}"]
)
def test_fixed_widths_are_refused(form):
    with pytest.raises(sv.InputError, match="fixed widths and no separator"):
        read("\n".join(form.format(day, 100 * price) for day, price in PRICES["AAA"].items()))


@pytest.mark.parametrize("level", [1, 5, 9])
def test_every_level_of_bzip2(level):
    assert_right(read(bz2.compress(PRICES.to_csv().encode(), level), columns="all"))


def test_nothing_outside_the_period_is_found_at_fault(tmp_path, capsys):
    frame = bars("AAA")
    frame.iloc[2, 1], frame.iloc[4, 3], frame.iloc[30, 1] = 1.0, -5.0, 1.0
    frame.to_csv(tmp_path / "a.csv")
    given = ["--fixed", "mu=-9", "phi=0.9", "sigma=0.2", "rho=0", "xi=0", "tau1=0", "tau2=0"]
    given += ["sigma_u=0.5", "nu_u=9", "--high-low", "--since", str(DAYS[8].date())]
    assert main(["fit", str(tmp_path / "a.csv"), *given, "--json", "--no-cache"]) == 0
    (note,) = json.loads(capsys.readouterr().out)["notes"]
    assert "highs and lows of 1 of 52 days" in note
