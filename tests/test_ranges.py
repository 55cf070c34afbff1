"""Making a daily measure of variance from prices and files, and matching it to the returns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svjax as sv
from svjax.data.calendar import periods_per_year
from svjax.data.measures import matched_measure, measure_warnings


@pytest.fixture(scope="module")
def bars():
    """Clean prices: a Brownian motion with a daily variance of 1e-4, and a move overnight."""
    generator = np.random.default_rng(0)
    days = np.pad(generator.normal(0, 0.01 / 50, (600, 2500)).cumsum(axis=1), ((0, 0), (1, 0)))
    opens = (np.append(0, days[:-1, -1]) + generator.normal(0, 0.004, 600)).cumsum()
    prices = 50 * np.exp(opens[:, None] + days)
    columns = prices[:, 0], prices.max(axis=1), prices.min(axis=1), prices[:, -1]
    index = pd.bdate_range("2015-01-01", periods=600, name="Date")
    return pd.DataFrame(np.column_stack(columns), index, ["Open", "High", "Low", "Close"])


def test_range_estimates_the_variance(bars):
    found = sv.range_variance(bars)
    assert found.index.equals(bars.index)
    assert found.mean() == pytest.approx(1e-4, rel=0.07)
    day = np.log(bars.iloc[7])
    expected = 0.5 * (day.High - day.Low) ** 2 - 0.3863 * (day.Close - day.Open) ** 2
    assert found.iloc[7] == pytest.approx(expected, rel=1e-4)


@given(scale=st.floats(1e-6, 1e6), case=st.sampled_from([str.lower, str.upper, " {} ".format]))
def test_units_and_letter_case_do_not_matter(bars, scale, case):
    changed = (scale * bars).rename(columns=case).iloc[::-1, ::-1]
    np.testing.assert_allclose(sv.range_variance(changed), sv.range_variance(bars), rtol=1e-8)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda x: x.reset_index(),
        lambda x: x.reset_index().astype({"Date": str}),
        lambda x: x.set_axis(x.index.astype(str)),
        lambda x: x.assign(**{"Adj Close": x.Close / 3, "Volume": 7}),
        lambda x: pd.concat({"AAPL": x}, axis=1).swaplevel(axis=1),
        lambda x: x.add_prefix("AAPL."),
    ],
)
def test_layouts_of_frames(bars, reshape):
    found, expected = sv.range_variance(reshape(bars)), sv.range_variance(bars)
    assert (found.index == expected.index).all()
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda x: x.assign(Open=x.Close, High=x.Close, Low=x.Close), "high not above the low"),
        (lambda x: x.assign(High=x.Low, Low=x.High), "high not above the low"),
        (lambda x: x.assign(Open=x.Close.shift()), "repeats the last close"),
        (lambda x: x.assign(Close=1.001 * x.High), "close outside"),
        (lambda x: x.assign(Close=x.Close / 2), "close outside"),
        (lambda x: x.assign(Open=0.0), "not positive"),
        (lambda x: x.assign(Low=np.nan), "missing"),
    ],
)
def test_bad_days_are_dropped_and_counted(bars, spoil, reason):
    spoilt = pd.concat([bars[:500], spoil(bars)[500:]])
    with pytest.warns(sv.SVWarning, match=f"100 of 600 days were dropped.*100 with .*{reason}"):
        found = sv.range_variance(spoilt)
    assert found[500:].isna().all()
    pd.testing.assert_series_equal(found[:500], sv.range_variance(bars)[:500], check_freq=False)


def test_market_that_never_closes_keeps_its_opens(bars):
    joined = bars.mul((bars.Close.shift() / bars.Open).fillna(1).cumprod(), axis=0)
    daily = joined.set_axis(pd.date_range("2015-01-01", periods=600))
    for found in (sv.range_variance(daily), sv.range_variance(joined, round_the_clock=True)):
        np.testing.assert_allclose(found, sv.range_variance(bars))
    with pytest.warns(sv.SVWarning, match="599 of 600.*round_the_clock"):
        sv.range_variance(joined)


@pytest.mark.filterwarnings("ignore::svjax.SVWarning")
@pytest.mark.parametrize("day", [30, 250, 400])
def test_later_prices_change_no_earlier_measure(bars, day):
    joined = bars.mul((bars.Close.shift() / bars.Open).fillna(1).cumprod(), axis=0)
    for early, late in [(joined, bars), (bars, joined), (joined, joined.assign(Low=joined.High))]:
        found = sv.range_variance(pd.concat([early[:day], late[day:]]))
        np.testing.assert_array_equal(found[:day], sv.range_variance(early)[:day])


def test_files(bars, tmp_path, capsys):
    path, expected = tmp_path / "prices.csv", sv.range_variance(bars)
    bars.assign(RV=2 * expected)[::-1].to_csv(path, sep=";", decimal=",")
    np.testing.assert_allclose(sv.read_measure(path), expected)
    assert "highs and lows" in capsys.readouterr().err
    np.testing.assert_allclose(sv.read_measure(path, column="rv"), 2 * expected)
    assert sv.read_measure(path).index[1:].equals(sv.read_returns(path).index)
    with pytest.raises(sv.InputError, match="No columns hold the open"):
        bars[["Close"]].to_csv(path)
        sv.read_measure(path)


def test_matching_by_date(sp500):
    returns, values = sp500[:100], pd.Series(np.arange(1.0, 201), sp500.index[:200])
    late = values[50:].set_axis(values.index[50:].tz_localize("Asia/Tokyo") + pd.Timedelta("15h"))
    found, warnings = matched_measure(late[::-1], returns, has_labels=True)
    np.testing.assert_array_equal(found, np.append(np.full(50, np.nan), values[50:100]))
    assert not warnings
    assert "zero on 1 of 100" in matched_measure(values - 1, returns, True)[1][0]


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda r: np.ones(len(r) + 1), "first day has no return"),
        (lambda r: (r**2).shift(7000, "D"), "shares no day"),
        (lambda r: np.log(r.abs() + 1e-3), "np.exp"),
        (lambda r: r * np.nan, "no value on any day"),
        (lambda r: pd.DataFrame({"High": r, "Low": r}), "range_variance"),
        (lambda r: "prices.csv", "read_measure"),
    ],
)
def test_bad_measures(sp500, measure, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(sv.SV(), sp500[:500], measure=measure(sp500[:500]))


@pytest.mark.parametrize("days", [slice(2500, None), slice(2500, 3500), slice(4000, None)])
def test_volatilities_are_told_from_variances(sp500, ranges, days):
    returns, variances = (x[days].to_numpy() for x in (sp500, ranges.reindex(sp500.index)))
    assert not measure_warnings(variances, returns)
    assert "looks like a volatility" in measure_warnings(np.sqrt(variances), returns)[0]
    shuffled = np.random.default_rng(0).permutation(variances)
    assert "hardly moves" in measure_warnings(shuffled, returns)[0]


def test_a_measure_that_is_dated_too_early(sp500, ranges):
    early = ranges.reindex(sp500.index).shift(-1)
    assert "a day early" in measure_warnings(early.to_numpy(), sp500.to_numpy())[0]


@pytest.mark.parametrize(("step", "count"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12)])
def test_periods_in_a_year(step, count):
    assert periods_per_year(pd.date_range("2001-01-01", periods=200, freq=step)) == count
