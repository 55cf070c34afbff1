import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svjax as sv
from svjax.data.reader import options

FILES = Path(__file__).parent / "files"
PRICES = [1234.5, 1240.25, 1228.1, 1231.0, 1250.75, 1249.3, 1260.0, 1255.55]
RETURNS = np.diff(np.log(PRICES))
DATES = [pd.Timestamp(2024, 3, day) for day in (7, 8, 11, 12, 13, 14, 15)]


def read(text, **options):
    return sv.read_returns(io.BytesIO(text.encode()), **options)


def price_file(prices, start="2020-01-01"):
    dates = pd.bdate_range(start, periods=len(prices), name="Date")
    return pd.Series(np.asarray(prices), dates, name="Close").to_csv()


@pytest.mark.parametrize("name", sorted(p.name for p in FILES.iterdir() if "returns" not in p.name))
def test_every_layout_gives_the_same_returns(name):
    returns = sv.read_returns(FILES / name, column="aaa" if name.startswith("wide") else None)
    np.testing.assert_allclose(returns, RETURNS, rtol=1e-10)
    if not name.startswith("undated"):
        assert list(returns.index) == DATES


def test_percent_returns_keep_their_missing_day():
    returns = sv.read_returns(FILES / "percent_returns.csv")
    np.testing.assert_allclose(returns, [0.0053, -0.012, np.nan, -0.0025, 0.02])


def test_says_how_it_read_on_standard_error(capsys):
    sv.read_returns(FILES / "yahoo.csv")
    printed = capsys.readouterr()
    assert not printed.out
    assert "column 'Adj Close' as prices" in printed.err
    assert not np.allclose(sv.read_returns(FILES / "yahoo.csv", "close", quiet=True), RETURNS)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("name", ["wide_yfinance.csv", "wide_by_ticker.csv"])
def test_several_tickers(name):
    assert set(sv.read_returns(FILES / name, columns="all")) == {"AAA", "LOW"}
    with pytest.raises(sv.InputError, match="2 series.*column="):
        sv.read_returns(FILES / name)


def test_columns_are_aligned_and_each_spans_its_own_gaps():
    text = "date,A,B\n2024-01-02,10,\n2024-01-03,11,20\n2024-01-04,,22\n2024-01-05,12,21\n"
    expected = np.log([[np.nan, 1.1], [1.1, np.nan], [21 / 22, 12 / 11]])
    np.testing.assert_allclose(read(text, columns=["B", "A"]), expected)


def test_returns_are_recognised_whatever_their_header(sp500):
    for scale in (1, 100):
        returns = read((scale * sp500[:100]).rename("Close").to_csv())
        np.testing.assert_array_equal(returns, scale * sp500[:100])


@given(
    layout=st.sampled_from(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%m/%d/%y",
            "%d-%b-%y",
            "%Y%m%d",
            "%a %d %B %Y",
        ]
    ),
    start=st.dates(pd.Timestamp("1950-01-01").date(), pd.Timestamp("2024-01-01").date()),
    european=st.booleans(),
    newest_first=st.booleans(),
    level=st.sampled_from([0.5, 990.0, 1e6]),
)
def test_any_spelling_of_dates_and_numbers(layout, start, european, newest_first, level):
    dates = pd.bdate_range(start, periods=60)
    prices = np.round(level * np.exp(np.sin(np.arange(60) / 5) / 20), 4)
    lines = [
        f'{date.strftime(layout)}|"{price:,.4f}"' for date, price in zip(dates, prices, strict=True)
    ]
    if european:
        lines = [
            a + "|" + b.translate(str.maketrans(",.", ".,"))
            for a, b in (x.split("|") for x in lines)
        ]
    text = "\n".join(["Date|Close", *(lines[::-1] if newest_first else lines)])
    returns = read(text.replace("|", ";" if european else ","))
    assert list(returns.index) == list(dates[1:])
    np.testing.assert_allclose(returns, np.diff(np.log(prices)), atol=1e-12)


def test_monthly_dates_are_settled_by_their_spacing():
    months = pd.date_range("2020-01-01", periods=30, freq="MS")
    for layout in ("%d/%m/%Y", "%m/%d/%Y"):
        text = pd.Series(100.0 + np.arange(30), months.strftime(layout), name="Close").to_csv()
        assert list(read(text).index) == list(months[1:])


def test_intraday_times_follow_their_offsets():
    times = pd.date_range("2024-11-03 04:00", periods=5, freq="h", tz="UTC")
    text = pd.Series(PRICES[:5], times.tz_convert("America/New_York"), name="Close").to_csv()
    assert list(read(text).index) == list(times.tz_localize(None)[1:])


@pytest.mark.parametrize(
    ("rows", "message", "options"),
    [
        (
            "01/02/2024,10|01/03/2024,11|01/04/2024,12",
            "day first or month first.*dayfirst",
            {"dayfirst": True},
        ),
        ("2024-01-02;998|2024-01-03;1,002|2024-01-04;999", "Row 3.*decimal=", {"decimal": "."}),
        ("2024x002,10|2024x003,11|2024x004,12", "date_format=", {"date_format": "%Yx%j"}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(rows, message, options):
    text = ("Date;Close\n" if ";" in rows else "Date,Close\n") + rows.replace("|", "\n")
    with pytest.raises(sv.InputError, match=message):
        read(text)
    assert len(read(text, **options)) == 2


def test_gross_returns_need_their_kind(sp500):
    text = (1 + sp500[:200]).rename("x").to_csv()
    with pytest.raises(sv.InputError, match="kind="):
        read(text)
    assert len(read(text, kind="returns")) == 200


@pytest.mark.parametrize(
    ("row", "line", "message"),
    [
        (4, "2024-03-07,1228.1", "2024-03-07 is duplicated, in rows 3 and 4"),
        (4, "2024-03-08,-37.63", r"Row 4 \(2024-03-08\).*price -37.63"),
        (4, "2024-03-08,0", "Row 4.*price 0"),
        (4, "2024-03-08,closed", "Row 4.*'closed'"),
        (2, "2024-03-06,n.b.", "Row 2.*'n.b.'"),
        (9, "2024-03-15,#REF!", "Row 9.*#REF!"),
        (4, "2024-03-08,inf", "Row 4"),
        (4, "2024-02-30,1228.1", "Row 4.*2024-02-30"),
        (2, "soon,1234.5", "Row 2.*'soon'"),
        (4, ",1228.1", "Row 4 has no date"),
        (4, "2024-03-08,1,228.10", "Row 4 has more cells"),
        (4, '2024-03-08,"1228,1"', "Row 4.*decimal mark"),
        (4, '2024-03-08,"1228.1', "Row 4 opens a quotation mark"),
        (4, "2024-03-08,12%", "percent sign in row 4"),
    ],
)
def test_faults_are_reported_with_their_row(row, line, message):
    lines = (FILES / "clean.csv").read_text().splitlines()
    lines[row - 1] = line
    with pytest.raises(sv.InputError, match=message):
        read("\n".join(lines))


def test_warnings(sp500):
    prices = 100 * np.exp(sp500[:200].cumsum()).to_numpy()
    with pytest.warns(sv.SVWarning, match="row 102.*unadjusted split"):
        read(price_file(prices / np.repeat([1, 2], 100)))
    with pytest.warns(sv.SVWarning, match="stale.*15 days"):
        read(price_file(np.insert(prices, 50, [prices[50]] * 15)))
    with pytest.warns(sv.SVWarning, match="one return spans"):
        read(price_file(np.insert(prices, 50, [np.nan] * 60)))
    with pytest.warns(sv.SVWarning, match="out of order"):
        read(price_file(prices).replace("2020-03-03", "2020-03-01"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "no rows of numbers"),
        (b"<!DOCTYPE html><p>Sign in</p>", "web page"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
        (b"PAR1 broken", "Parquet file is damaged"),
        (bytes(range(256)), "binary"),
    ],
)
def test_files_that_are_not_tables(content, message):
    with pytest.raises(sv.InputError, match=message):
        sv.read_returns(io.BytesIO(content))


def test_gzip_and_the_size_limit(monkeypatch):
    packed = gzip.compress((FILES / "clean.csv").read_bytes())
    np.testing.assert_allclose(sv.read_returns(io.BytesIO(packed)), RETURNS)
    with pytest.raises(sv.InputError, match="limit of 5,000,000 rows"):
        read("1\n" * 5_000_001)
    monkeypatch.setattr(options, "MOST_ROWS", 5)
    for name in ("workbook.xlsx", "yfinance.parquet"):
        with pytest.raises(sv.InputError, match="limit"):
            sv.read_returns(FILES / name)
