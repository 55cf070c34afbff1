"""Whatever the file, the reader is right or refuses."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_layouts import A, bars, long_table, zipped

import svjax as sv

HEADERS = {
    "utf-8": "Date,Open,High,Low,Close,Ticker",
    "utf-16": "trade_date,open,high,low,close,symbol",
    "cp1252": "Datum,Eröffnung,Hoch,Tief,Schlusskurs,Papier",
    "gbk": "日期,开盘,最高,最低,收盘,代码",
    "shift_jis": "日付,始値,高値,安値,終値,銘柄",
    "euc_kr": "일자,시가,고가,저가,종가,종목코드",
    "koi8_r": "День,Первая,Верхняя,Нижняя,Цена,Бумага",
}
FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%Y", "%b %d, %Y", "unix"]
LAYOUTS = [
    "closes",
    "bars",
    "no header",
    "wide",
    "interleaved",
    "in turn",
    "own dates",
    "two tables",
]


@st.composite
def files(draw):
    """The content, the column to ask for, and the prices that it holds."""
    pick = lambda *choices: draw(st.sampled_from(choices))  # noqa: E731
    encoding, layout, form = pick(*HEADERS), pick(*LAYOUTS), pick(*FORMS)
    delimiter, is_european = pick(",", ";", "\t", "|"), draw(st.booleans())
    start = draw(st.dates(pd.Timestamp("1990-01-01").date(), pd.Timestamp("2024-01-01").date()))
    days, seed = pd.bdate_range(start, periods=pick(9, 25, 70)), draw(st.integers(0, 999))
    ours, other = bars(seed, pick(2.5, 98.0, 21_000.0), days), bars(seed + 1, 50.0, days)
    date, *fields, key = HEADERS[encoding].split(",")
    step, number = pick(1, -1), pick("{:.4f}", "{:,.4f}", "{}")

    def rows(table, *labels):
        marks = str.maketrans(",.", ".," if is_european else ",.")
        return [
            [
                str(int(day.timestamp())) if form == "unix" else day.strftime(form),
                *labels,
                *(number.format(x).translate(marks) for x in values),
            ]
            for day, values in zip(table.index, table.to_numpy(), strict=True)
        ][::step]

    closes, column = ours[["close"]], "AAA"
    if layout in ("closes", "bars", "no header"):
        header = [[date, *fields[-1 if layout == "closes" else 0 :]]] * (layout != "no header")
        table, column = header + rows(closes if layout == "closes" else ours), None
    elif layout == "wide":
        table = [[date, "BBB", "AAA"], *rows(pd.concat([other.close, closes], axis=1))]
    elif layout == "own dates":
        theirs = [*rows(other[["close"]][2:]), ["", ""], ["", ""]]
        table = [
            [date, "BBB", "", date, "AAA"],
            *([*a, "", *b] for a, b in zip(theirs, rows(closes), strict=True)),
        ]
    elif layout == "two tables":
        table = [[date, "AAA"], *rows(closes), [], [date, "AAA"], *rows(other[["close"]])]
    else:
        both = rows(other, "BBB"), rows(ours, "AAA")
        body = [x for pair in zip(*both, strict=True) for x in pair]
        table = [[date, key, *fields], *(body if layout == "interleaved" else both[0] + both[1])]
    table = (
        pick([], [["Prices of 2024"], []], [["Rows", "70"]])
        + table
        + pick([], [[], ["Source: made up"]])
    )
    quote = pick('"', "")
    lines = (
        delimiter.join(f'"{x}"' if delimiter in x else f"{quote}{x}{quote}" for x in row)
        for row in table
    )
    content = pick("\n", "\r\n").join(lines).encode(encoding)
    return (zipped({"a.txt": content}) if pick(False, False, True) else content), column, ours.close


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The file holds 2 tables:svjax.SVWarning")
@settings(max_examples=300)
@given(files())
def test_right_or_refused_for_a_true_ambiguity(case):
    content, column, prices = case
    try:
        found = sv.read_returns(io.BytesIO(content), column, quiet=True)
    except sv.InputError as error:
        assert "dayfirst=" in str(error) and len(prices) < 13
        return
    np.testing.assert_allclose(found, np.diff(np.log(prices)), atol=1e-12)
    assert list(found.index) == list(prices.index[1:])


SAMPLES = [path.read_bytes() for path in sorted((Path(__file__).parent / "files").iterdir())]
SAMPLES += [x.encode() for x in (long_table()[50:70].to_csv(), A[:9].to_csv(header=False))]
SAMPLES += [zipped({"a.csv": A[:9].to_csv()}), f"{A[:5].to_csv()}\n{A[:5].to_csv()}".encode()]
INSERTS = [
    b"\n",
    b",",
    b";",
    b'"',
    b"\x00",
    b"-",
    b"9" * 400,
    b"1e999",
    b"\xff",
    b"#",
    b" ",
    b"0",
    b"Date",
    b"%",
]


def damaged(content, generator):
    content = bytearray(content)
    for _ in range(generator.integers(1, 5)):
        at, other = generator.integers(len(content) + 1, size=2)
        pieces = [
            b"",
            INSERTS[other % len(INSERTS)],
            generator.bytes(1),
            content[other : other + 30],
        ]
        content[at : at + generator.choice([0, 1, 1, 20, 9999])] = pieces[generator.integers(4)]
    return bytes(content)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_damage_raises_only_input_errors(sample):
    def read(reader, content, **choice):
        with warnings.catch_warnings(action="ignore", category=sv.SVWarning):
            return reader(io.BytesIO(content), quiet=True, **choice)

    whole = read(sv.read_returns, SAMPLES[sample], columns="all")
    assert whole.count().min() >= 2
    generator, survivors = np.random.default_rng(sample), 0
    for turn in range(30):
        content = damaged(SAMPLES[sample], generator)
        with contextlib.suppress(sv.InputError):
            if turn % 3:
                found = read(sv.read_returns, content, columns="all")
            else:
                found = read(sv.read_measure, content)
            assert not np.isinf(found.to_numpy()).any()
            survivors += 1
    # A packed file has a checksum. Text often survives, as when only its last rows are lost.
    is_text = not SAMPLES[sample].startswith((b"PK", b"\x1f\x8b", b"PAR1"))
    assert survivors or not is_text
