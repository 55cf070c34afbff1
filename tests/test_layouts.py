"""Each kind of layout, in files that are made here from known prices."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import svjax as sv
from svjax.cli import main
from svjax.data.reader import options

DAYS = pd.bdate_range("2022-03-01", periods=60, name="date")


def bars(seed, level, days=DAYS):
    noise = np.random.default_rng(seed).normal(0, 0.01, (4, len(days)))
    close = level * np.exp(noise[0].cumsum())
    opening = np.append(level, close[:-1]) * np.exp(noise[1] / 10 + np.sign(noise[1]) / 1e4)
    high = np.maximum(opening, close) * (1.001 + abs(noise[2]))
    low = np.minimum(opening, close) / (1.001 + abs(noise[3]))
    return pd.DataFrame({"open": opening, "high": high, "low": low, "close": close}, days).round(4)


A, B = bars(0, 120.0), bars(1, 35.0)


def read(content, reader=sv.read_returns, **settings):
    content = content.encode() if isinstance(content, str) else content
    return reader(io.BytesIO(content), **settings)


def check(found, prices):
    expected = np.log(prices).diff().iloc[1:]
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert list(found.index) == list(expected.index)


def long_table(key="ticker", names=("AAA", "BBB"), second=B):
    parts = (x.assign(**{key: name}) for x, name in zip((A, second), names, strict=True))
    return pd.concat(parts).reset_index()


@pytest.mark.parametrize("is_interleaved", [False, True])
@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("ticker", ("AAA", "BBB")),
        ("Papier", ("NA", "LOW")),
        ("PERMNO", (10107, 14593)),
        ("番号", (7203, 6758)),
        ("代码", ("000001", "600000")),
    ],
)
def test_long_format(key, names, is_interleaved):
    table = long_table(key, names)
    text = (table.sort_values("date") if is_interleaved else table).to_csv(index=False)
    check(read(text, column=str(names[1])), B.close)
    panel = read(text, columns="all")
    check(panel[str(names[0])], A.close)
    assert len(panel.columns) == 2
    measure = read(text, sv.read_measure, column=str(names[1]))
    np.testing.assert_allclose(measure, sv.range_variance(B))
    with pytest.raises(sv.InputError, match=f"2 series.*{names[1]}.*column="):
        read(text)


@pytest.mark.parametrize("key", ["symbol", "what"])
def test_assets_in_turn_whose_dates_do_not_meet(key):
    later = bars(1, 35.0, DAYS + pd.offsets.BDay(60))
    check(read(long_table(key, second=later).to_csv(index=False), column="bbb"), later.close)


def test_asset_in_another_letter_case_or_with_one_row():
    table = long_table()
    table.loc[5, "ticker"], table.loc[119, "ticker"] = "aaa", "NEW"
    with pytest.warns(sv.SVWarning, match="'NEW close' has fewer than two values. It is left out"):
        panel = read(table.to_csv(index=False), columns="all")
    check(panel["AAA"], A.close)
    assert list(panel) == ["AAA", "BBB"]


def test_labels_that_name_no_asset():
    for labels in ({"day": DAYS.day_name()}, {"PERMNO": 1, "ticker": ["FB"] * 30 + ["META"] * 30}):
        check(read(A.assign(**labels).to_csv()), A.close)
    check(read(A.assign(ticker="AAA").to_csv(), column="aaa"), A.close)
    text = A.assign(grade=["final"] * 40 + ["early"] * 20).to_csv()
    with pytest.warns(sv.SVWarning, match="'grade' changes.*asset_column="):
        check(read(text), A.close)
    check(read(text, asset_column="none"), A.close)
    check(read(text, asset_column="grade", column="early"), A.close[40:])


def test_one_row_for_each_date_asset_and_field():
    text = long_table().melt(["date", "ticker"]).to_csv(index=False)
    check(read(text, column="BBB"), B.close)
    np.testing.assert_allclose(read(text, sv.read_measure, column="AAA"), sv.range_variance(A))
    check(
        read(
            long_table()[["date", "ticker", "low"]]
            .rename(columns={"low": "v"})
            .to_csv(index=False),
            column="AAA",
        ),
        A.low,
    )


@pytest.mark.parametrize("between", ["\nSecond asset\n", "\n", ""])
@pytest.mark.parametrize("name", ["close", "last"])
def test_tables_are_never_joined(between, name):
    text = A.close.to_csv() + between + B.close.rename(name).to_csv()
    with pytest.warns(sv.SVWarning, match="2 tables.*table="):
        check(read(text), A.close)
    check(read(text, table=1), A.close)
    check(read(text, table=2), B.close)
    with pytest.raises(sv.InputError, match="no column 'x'.*2 tables"):
        read(text, column="x")
    with pytest.raises(sv.InputError, match="no table 3"):
        read(text, table=3)


def test_a_repeated_header_joins_only_what_goes_on():
    for between in ("", "\n"):
        check(read(A[:25].to_csv() + between + A[25:].to_csv()), A.close)
    with pytest.warns(sv.SVWarning, match="2 tables"):
        check(read(A[:25].to_csv() + "\n" + B[25:].to_csv()), A.close[:25])


def test_months_and_years():
    months, returns = pd.date_range("1999-11", periods=40, freq="MS"), np.sin(np.arange(40) ** 2)
    text = "Made up\n\n" + pd.Series(returns, months.strftime("%Y%m"), name="HML").to_csv()
    text += "\nAnnual\n,HML\n2000,1.5\n2001,-2.5\n2002,3.5\n\nCopyright 2003"
    assert list(read(text, table=1).index) == list(months)
    assert list(read(text, table=2).index.year) == [2000, 2001, 2002]
    parts = pd.DataFrame({"Jahr": months.year, "Monat": months.month, "r": returns})[::-1]
    np.testing.assert_array_equal(read(parts.to_csv(index=False)), returns)


@pytest.mark.parametrize(
    "header",
    [
        "Date,AAA,,Date,BBB",
        "Date_1,AAA,,Date_2,BBB",
        "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST",
        ",AAA,,,BBB\nDates,PX_MID,,Dates,PX_MID",
        "AAA,Close,,BBB,Close",
    ],
)
@pytest.mark.parametrize("has_gap", [True, False])
def test_a_date_column_for_each_asset(header, has_gap):
    first, second = A.close[:45], B.close.drop(DAYS[5:50:7])
    blocks = [first.reset_index(), pd.Series(dtype=float), second.reset_index()]
    text = header + "\n" + pd.concat(blocks, axis=1).to_csv(index=False, header=False)
    if not has_gap:
        text = (
            pd.read_csv(io.StringIO(text), header=None)
            .drop(columns=2)
            .to_csv(index=False, header=False)
        )
    panel = read(text, columns="all")
    check(panel["AAA"].dropna(), first)
    check(panel["BBB"].dropna(), second)


def test_dates_of_other_events_date_nothing():
    table = A.assign(**{"Settlement date": DAYS + pd.offsets.BDay(2), "Listed": DAYS[0]})
    check(read(table[["open", "Settlement date", "high", "Listed", "close"]].to_csv()), A.close)


@pytest.mark.parametrize(
    ("code", "scale"),
    [
        ("-99.99", 100),
        ("-999", 100),
        ("-9999.0", 1),
        ("-99", 1),
        ("-66.0", 1),
        ("9999", 1),
        ("B", 1),
        (".C", 1),
    ],
)
def test_codes_among_returns(code, scale):
    returns = scale * np.log(A.close).diff()[1:].rename("x")
    is_missing = np.isin(np.arange(59), [7, 8, 30])
    with pytest.warns(sv.SVWarning, match="code for a missing value on 3 day"):
        found = read(returns.astype(object).mask(is_missing, code).to_csv())
    np.testing.assert_array_equal(found, returns.mask(is_missing))


def test_values_that_only_look_like_codes():
    points = (1e4 * np.log(A.close).diff()[1:]).round().rename("bp")
    points.iloc[[3, 4, 5]] = -99, 99, -66
    np.testing.assert_array_equal(read(points.to_csv()), points)
    prices = (A.close * 999 / A.close.iloc[9]).round(2)
    check(read(prices.to_csv()), prices)


def test_negative_prices():
    signs = np.where(np.arange(60) % 3, 1, -1)
    check(read((A.close * signs).rename("PRC").to_csv()), A.close)
    text = A.close.mask(DAYS[9] == DAYS, -37.63).to_csv()
    with pytest.raises(sv.InputError, match="skip_nonpositive=True"):
        read(text)
    with pytest.warns(sv.SVWarning, match="-37.63.*skipped"):
        check(read(text, skip_nonpositive=True), A.close.drop(DAYS[9]))


@pytest.mark.parametrize("name", ["unix", "t", None])
def test_unix_times_in_several_units(name):
    seconds = DAYS.to_numpy().astype("datetime64[s]").astype(int)
    stamps = pd.Index(seconds * np.repeat([1, 10**3, 10**6], 20), name=name)
    check(read(A.close.set_axis(stamps)[::-1].to_csv(header=name is not None)), A.close)


@pytest.mark.parametrize("row", ["25 Mai 22h,101.5", ",101.5", "today,101.5"])
def test_rows_that_are_cut_and_may_hold_data(row):
    with pytest.warns(sv.SVWarning, match="left out.*row 62"):
        check(read(A.close.to_csv() + row), A.close)
    if not row.startswith(","):
        with pytest.warns(sv.SVWarning, match="left out.*row 1:"):
            check(read(row + "\n" + A.close.to_csv(header=False)), A.close)
    check(read("Rows,60\n" + A.close.to_csv() + "Average,101.5\nSource: none"), A.close)


@pytest.mark.parametrize("count", [14, 60])
@pytest.mark.parametrize("name", ["T-bill", "x"])
@pytest.mark.parametrize("scale", [1, 100])
def test_returns_that_are_all_positive(count, name, scale):
    noise = np.random.default_rng(0).normal(size=count)
    jumpy, smooth = 0.003 * np.exp(noise / 2), 0.003 * np.exp(noise.cumsum() / 6)
    for values in (jumpy, smooth):
        returns = pd.Series(scale * values, DAYS[:count], name=name)
        with pytest.raises(sv.InputError, match="kind="):
            read(returns.to_csv())
        np.testing.assert_array_equal(read(returns.to_csv(), kind="returns"), returns)
        if scale == 1:
            np.testing.assert_array_equal(read(returns.rename("return").to_csv()), returns)
    check(read((A.close / 2e4).rename(name.replace("T-bill", "JPYUSD")).to_csv()), A.close / 2e4)


def test_dates_that_are_not_understood():
    for form in ("%d%m%Y", "%m%d%Y", "%y%m%d"):
        check(read(A.close[::-1].to_csv(date_format=form)), A.close)
    with pytest.raises(sv.InputError, match="date_format="):
        read(A.close[::-1].to_csv(date_format="%j%y"))
    with pytest.warns(sv.SVWarning, match="labels such as '143/2022'.*date_format="):
        read(A.close[::-1].to_csv(date_format="%j/%Y", header=False))
    with pytest.raises(sv.InputError, match="Transpose"):
        read(A.T.to_csv())


def test_a_title_in_a_table_of_spaces():
    rows = (
        f"{day:%Y%m%d}  {a:9.4f} {b:9.4f}" for day, a, b in zip(DAYS, A.close, B.close, strict=True)
    )
    check(
        read("\n".join(["Value Weighted Prices, Daily", "  Food  Beer", *rows]), column="Beer"),
        B.close,
    )


def test_rows_of_metadata():
    rows = pd.concat([A.close, B.close], axis=1).to_csv(header=False, date_format="%d-%b-%Y")
    above = "RATES\nTitle,Euro,Yen\nUnits,USD,USD\n\nUpdated,01-Jun-2022,01-Jun-2022\nID,E1,Y1\n"
    assert list(read(above + rows, columns="all")) == ["Euro", "Yen"]
    check(read(above + rows, column="Y1"), B.close)
    check(read("Date,Euro,Yen\nUnit,USD,USD\nDecimals,4,4\n" + rows, column="Yen"), B.close)
    check(read("Date,7203,6758\n" + rows, column="6758"), B.close)


@pytest.mark.parametrize("order", ["ohlc", "lhoc", "ochl", "chlo", "chlO", "cohl"])
@pytest.mark.parametrize("is_newest_first", [False, True])
def test_bars_without_names(order, is_newest_first):
    table = A[[next(x for x in A if x[0] == letter) for letter in order.lower()]].assign(
        v=range(900, 960)
    )
    text = (table[::-1] if is_newest_first else table).to_csv(
        header=list("pqrsu") if "O" in order else False
    )
    check(read(text), A.close)
    np.testing.assert_allclose(read(text, sv.read_measure), sv.range_variance(A))


def test_bars_with_an_adjusted_close_and_assets_that_are_no_bars():
    adjusted = A.close * np.repeat([0.97, 1.0], 30)
    check(read(A.assign(adjusted=adjusted).to_csv(header=False)), adjusted)
    apart = pd.concat([bars(i, x).close for i, x in enumerate([100, 150, 60, 101])], axis=1)
    with pytest.raises(sv.InputError, match="4 series"):
        read(apart.to_csv(header=False))


@pytest.mark.parametrize(
    "other", ["pre_close", "PrevClose", "Close (previous day)", "close_time", "Bid Close"]
)
def test_a_close_beside_an_earlier_one(other):
    check(read(A.assign(**{other: A.close.shift().bfill()}).iloc[:, ::-1].to_csv()), A.close)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("<DATE>,<TIME>,<CLOSE>", "%Y%m%d,%H%M%S"),
        ("Time,Date,Close", "%H%M,%Y-%m-%d"),
        ("Datum,Uhrzeit,Kurs", "%d.%m.%Y,%H:%M"),
        ("", "%Y.%m.%d,%H:%M"),
        ("", "%Y%m%d,%H%M%S"),
        ("", "%Y%m%d %H%M%S"),
        ("time,close", "%Y%m%d%H%M%S"),
        ("time,close", "%Y%m%dT%H%M"),
        ("Date,Time,Last", "%b %d %Y,%I:%M %p"),
    ],
)
@pytest.mark.parametrize("strips_zeros", [False, True])
def test_times_of_day(header, form, strips_zeros):
    prices = A.close.set_axis(pd.date_range("2022-03-14 01:30", periods=60, freq="30min"))
    text = "\n".join([header, *(f"{time:{form}},{price}" for time, price in prices.items())])
    check(
        read(text.replace(",0", ",") if strips_zeros and "%H%M" in form and "," in form else text),
        prices,
    )


@pytest.mark.parametrize(
    ("encoding", "header", "form"),
    [
        ("gbk", "日期,开盘价,最高价,最低价,收盘价(元)", "%Y年%m月%d日"),
        ("big5", "日期,開盤價,最高價,最低價,收盤價", "111/%m/%d"),
        ("shift_jis", "日付,始値,高値,安値,終値", "%Y/%m/%d"),
        ("euc_jp", "日付,始値,高値,安値,終値", "%y/%m/%d"),
        ("euc_kr", "날짜,시가,고가,저가,종가", "%Y. %m. %d."),
        ("cp1251", "Дата,Откр.,Макс.,Мин.,Цена", "%d.%m.%Y"),
        ("cp1250", "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie", "%Y-%m-%d"),
        ("cp1254", "Tarih,Açılış,Yüksek,Düşük,Kapanış", "%d.%m.%Y"),
        ("cp1252", "Date,Ouverture,Plus haut,Plus bas,Clôture", "%d/%m/%Y"),
        ("cp1252", "Fecha,Apertura,Máximo,Mínimo,Último", "%d-%m-%Y"),
        ("utf-8", "Datum,Opening,Hoog,Laag,Slotkoers", "%d-%m-%Y"),
    ],
)
def test_languages(encoding, header, form, capsys):
    content = f"{header}\n{A.to_csv(header=False, date_format=form)}".encode(encoding)
    found = read(content)
    check(found, A.close)
    assert found.name == header.split(",")[-1]
    np.testing.assert_allclose(read(content, sv.read_measure), sv.range_variance(A))
    assert "told by their numbers" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Société Générale", "Nestlé"]),
        ("cp1251", ["Газпром обыкновенные акции", "Сбербанк России"]),
        ("shift_jis", ["トヨタ自動車", "ソニーグループ"]),
        ("euc_kr", ["삼성전자 보통주", "현대자동차 우선주"]),
    ],
)
def test_encodings_of_names_that_are_no_known_words(encoding, names):
    content = pd.concat([A.close, B.close], axis=1, keys=names).to_csv().encode(encoding)
    assert list(read(content, columns="all")) == names


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_containers(monkeypatch):
    text, workbook = A.to_csv(), io.BytesIO()
    for pack in (gzip.compress, bz2.compress, lzma.compress):
        check(read(pack(text.encode())), A.close)
    A.to_excel(workbook)
    for content in (text, workbook.getvalue(), gzip.compress(text.encode())):
        aside = {"__MACOSX/._a.csv": "x" * 9999, "README.txt": "1,2\n" * 9999, "d/": ""}
        check(read(zipped(aside | {"d/a.csv": content})), A.close)
    both = zipped({"a.csv": text, "b.csv": B.to_csv()})
    with pytest.warns(sv.SVWarning, match="'a.csv' was read.*'b.csv'.*sheet="):
        check(read(both), A.close)
    check(read(both, sheet="b.csv"), B.close)
    monkeypatch.setattr(options, "MOST_BYTES", 2000)
    for content in (zipped({"a.csv": "1\n" * 2000}), gzip.compress(b"1\n" * 2000)):
        with pytest.raises(sv.InputError, match="limit"):
            read(content)


def frames():
    both = pd.concat({"AAA": A, "BBB": B}, axis=1, names=["Ticker", "Price"])
    long = long_table()
    yield from (
        both,
        both.swaplevel(axis=1).sort_index(axis=1),
        both.rename_axis(columns=[None] * 2),
    )
    yield from (
        both.reset_index(),
        both.swaplevel(axis=1)[["close"]],
        long,
        long.set_index(["ticker", "date"]),
    )
    yield from (
        long.assign(date=long["date"].dt.strftime("%d/%m/%Y"))[::-1],
        long.astype({"ticker": "category"}),
    )
    yield from (
        pl.from_pandas(long),
        pl.from_pandas(long).with_columns(pl.col("date").dt.date()).lazy(),
    )
    yield from (
        B.close.rename("BBB"),
        B.close.rename("BBB").tz_localize("Asia/Tokyo"),
        B.close.rename("BBB").to_period("D"),
    )


@pytest.mark.parametrize("frame", list(frames()))
def test_frames(frame):
    check(sv.read_returns(frame, "BBB"), B.close)


def test_measures_of_frames_and_series_without_dates():
    for frame in list(frames())[:4]:
        np.testing.assert_allclose(sv.read_measure(frame, "BBB"), sv.range_variance(B))
    for data in (
        pl.Series(B.close.to_numpy()),
        B.close.to_numpy(),
        pd.Series(B.close.to_numpy())[:],
    ):
        np.testing.assert_array_equal(sv.read_returns(data), np.diff(np.log(B.close)))
    with pytest.raises(sv.InputError, match=r"read_returns\(prices\)"):
        sv.fit(sv.SV(), B.close)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%d %b %Y"])
def test_dates_held_as_text(reference, reference_fit, form):
    text = reference.set_axis(reference.index.strftime(form))
    fit = sv.fit(sv.SV(), text)
    assert fit.params.equals(reference_fit.params) and fit.returns.index.equals(reference.index)
    for call in (lambda r: sv.fit(sv.SV(), r), lambda r: sv.var_tests(r, -0.02), sv.asymmetry):
        with pytest.raises(sv.InputError, match="oldest to newest.*read_returns"):
            call(text[::-1])
    with pytest.raises(sv.InputError, match="oldest to newest"):
        sv.sample(sv.FactorSV(1), pd.concat({"a": text, "b": -text, "c": text**3}, axis=1)[::-1])
    np.testing.assert_array_equal(sv.read_returns(text[::-1]), reference)
    with pytest.raises(sv.InputError, match="newest to oldest"):
        sv.fit(sv.SV(), reference.set_axis(reference.index.strftime("%Y%m%d").astype(int))[::-1])


def test_value_at_risk_in_other_units(sp500):
    for returns, limit in ((sp500, -3.0), (100 * sp500, -0.03), (sp500, -30_000.0)):
        with pytest.warns(sv.SVWarning, match="value-at-risk is .* other units"):
            sv.var_tests(returns[:500], limit, simulations=19)
    with pytest.warns(sv.SVWarning, match="shortfall is 133 times"):
        sv.var_tests(sp500[:500], -0.03, expected_shortfall=-4.0, simulations=19)


def test_splits_are_told_from_a_crash_and_gathered():
    days = pd.bdate_range("2020-01-01", periods=300)
    panel = pd.concat({f"S{i}": bars(i, 50.0, days).close for i in range(12)}, axis=1)
    panel[100:] *= np.array([0.5, 0.67, *[0.9] * 10])
    read(panel.to_csv(), columns="all")
    read(panel.to_csv(), column="S0")
    panel.iloc[200:, [2, 3, 4]] /= 2
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(panel.to_csv(), columns="all")
    (message,) = (str(x.message) for x in caught)
    assert "'S2' changes by a factor" in message and "2 more series: 'S3', 'S4'" in message
    quotes = pd.concat({f"q{i}": panel["S2"] * (1 + i / 1e3) for i in range(3)}, axis=1)
    with pytest.warns(sv.SVWarning, match="unadjusted split"):
        read(quotes.to_csv(), column="q1")


def test_the_commands_take_the_options(tmp_path, capsys):
    table = long_table("grade").assign(close=lambda x: x["close"].mask(x.index == 9, 0))
    (tmp_path / "f.csv").write_text(B.to_csv() + "\n" + table.to_csv(index=False))
    flags = (
        "--table 2 --asset-column grade --column AAA --skip-nonpositive --garch garch --no-cache"
    )
    assert main(["fit", str(tmp_path / "f.csv"), *flags.split()]) == 0
    assert "58 returns" in capsys.readouterr().err


def test_fit_takes_positive_returns_with_a_warning():
    returns = 0.003 * np.exp(np.random.default_rng(0).normal(size=300) / 2)
    with pytest.warns(sv.SVWarning) as caught:
        sv.fit(sv.GARCH(), returns)
    assert "No return is negative" in str(caught[0].message)
