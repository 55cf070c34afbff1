"""Reading holdings. Every layout holds IBM 50%, BRK.B 30%, KO -10% and cash 30%, of 200,000."""

import contextlib
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svjax as sv
from svjax.data.names import NameMatcher
from svjax.data.panel import weight_vector
from svjax.exceptions import collected

ASSETS = pd.Index(["KO", "BRK-B", "IBM", "XLK"])
PRICES = {"IBM": 200.0, "BRK-B": 400.0, "KO": 50.0}
WITH_VALUES = {
    "values": "Ticker,Value\nIBM,100000\nBRK.B,60000\nKO,-20000\nCash,60000\nTotal,200000",
    "counts": "symbol;qty\nibm;500\nbrk/b;150\nko;-400\nCASH;60000",
    "counts at their own prices": "Stock,Units,Price\nIBM,500,200\nBRKB,150,400\nKO,-400,50\n"
    "USD,60000,1",
    "a side": "Symbol,Side,Quantity,Market Value\nIBM,Long,500,100000\nBRK B,Long,150,60000\n"
    "KO,Short,400,20000\nCash,,,60000",
    "brackets and a footer": "My broker\nAs of 3 May 2024\n\nName,Symbol,Market Value ($)\n"
    'Intl Business Machines,IBM,"$100,000.00"\nBerkshire,BRK.B,"$60,000.00"\n'
    'Coca-Cola,KO,"($20,000.00)"\nCash & Cash Investments,--,"$60,000.00"\n'
    'Account Total,--,"$200,000.00"\n\nPrices are delayed, and may be wrong.',
    "a table for each account": "Account 1\nSymbol,Description,Qty (Quantity),Price,Price Change %,"
    "Mkt Val (Market Value),Cost Basis,% of Acct (% of Account),Security Type\n"
    "IBM,INTL BUS,300,200,1%,60000,9,50%,Equity\nBRK/B,BERKSHIRE,150,400,1%,60000,9,50%,Equity\n"
    "Account Total,--,--,--,--,120000,18,--,--\n\nAccount 2\nSymbol,Description,Qty (Quantity),"
    "Price,Price Change %,Mkt Val (Market Value),Cost Basis,% of Acct (% of Account),Asset Type\n"
    "IBM,INTL BUS,200,200,1%,40000,9,50%,Equity\nKO,COCA COLA,-400,50,1%,-20000,9,-25%,Equity\n"
    "Cash & Cash Investments,--,--,--,--,60000,--,75%,Cash and Money Market\n"
    "Account Total,--,--,--,--,80000,18,--,--",
    "German": "Bezeichnung;Kürzel;Stück;Kurs;Kurswert in EUR;Heute %\nIBM Corp.;IBM;500;200,00;"
    "100.000,00;1,2\n"
    "Berkshire;BRK.B;150;400,00;60.000,00\nCoca-Cola;KO;-400;50,00;-20.000,00\n"
    "Liquidität;;;;60.000,00\nSumme;;;;200.000,00",
    "subtotals": "Security,Shares,Value\nEquities,,\nIBM US Equity,500,100000\nBRK/B US Equity,150,"
    "60000\nKO US Equity,-400,-20000\nTotal equities,,140000\nCash,,60000\n,,200000",
    "a sweep fund, and then trades": "Symbol,Name,Shares,Share Price,Total Value,Type\n"
    "IBM,IBM,500,200,100000,Cash\nBRK-B,B,150,400,60000,Cash\nKO,K,-400,50,-20000,Margin\n"
    "ABCXX,Treasury Fund,60000,1,60000,Cash\n\nTrade Date,Transaction Type,Symbol,Shares,Amount\n"
    "2024-01-02,Buy,XLK,10,2000",
    "own ticker": "fund ticker,company,ticker,shares,market value ($)\nX,I,IBM,500,100000\n"
    "X,B,BRK.B,150,60000\nX,K,KO,-400,-20000\nX,Money Market,,60000,60000",
    "sectors": "Name,Ticker,Mkt Val,Qty\nMy book,,200000,\nStocks,,140000,\nI,IBM,100000,500\n"
    "B,BRK.B,60000,150\nK,KO,-20000,-400\nCash,,60000,\nUS Dollar,USD,60000,60000",
    "cash in the title": "Total cash:,60000\n\nCode,Units held,Value\nIBM,500,100000\n"
    "BRK.B,150,60000\nKO,-400,-20000\nTotals,,140000",
    "lots with dates": "Symbol,Trade Date,Purchase Price,Quantity\nIBM,2020-01-02,9,200\n"
    "IBM,2021-01-04,9,300\nBRK.B,2021-01-04,9,150\nKO,2021-01-04,9,-400\n$$CASH,,,60000",
    "amounts without a header": "IBM,$100000\nBRK.B,$60000\nKO,-$20000\nCash,$60000",
    "an implied whole": "Ticker,Weight (%),Market value\nIBM,50,100000\nBRK.B,30,60000\n"
    "KO,-10,-20000\nCash,25,50000",
    "weights and counts": "Ticker,Weight,Shares Held\nIBM,50,500\nBRK.B,30,150\nKO,-10,-400\n"
    "Cash,30,60000",
}
WEIGHTS_ALONE = {
    "no header": "IBM,0.5\nBRK.B,0.3\nKO,-0.1",
    "any header": "what;how much\nIBM;50%\nBRK.B;30%\nKO;-10%",
    "percent without signs": "IBM,50\nBRK.B,30\nKO,-10\nCash,30",
    "a total": "Holding,Allocation\nIBM,50\nBRK.B,30\nKO,-10\nCash,30\nTotal,100",
    "lots": "name,weight\nIBM,0.2\nBRK.B,0.3\nKO,-0.1\nIBM,0.3",
    "weights called positions": "asset,position\nIBM,0.5\nBRK.B,0.3\nKO,-0.1",
    "weights called shares": "asset,shares\nIBM,0.5\nBRK.B,0.3\nKO,-0.1\nCash,0.3",
    "weights called values": "ticker,value\nIBM,0.5\nBRK.B,0.3\nKO,-0.1",
}


def read(text, *prices, **options):
    return sv.read_holdings(io.StringIO(text), *prices, quiet=True, **options)


@pytest.mark.parametrize("layout", [*WITH_VALUES, *WEIGHTS_ALONE])
def test_layouts(layout):
    book = read((WITH_VALUES | WEIGHTS_ALONE)[layout], PRICES)
    np.testing.assert_allclose(weight_vector(book, ASSETS), [-0.1, 0.3, 0.5, 0])
    assert book.value == (pytest.approx(200_000) if layout in WITH_VALUES else None)
    assert book.cash == pytest.approx(0.3)


def test_frames_workbooks_and_what_is_said(tmp_path, capsys):
    frame = pd.DataFrame({"Shares": [500, -400, 20_000]}, ["IBM", "KO", "Cash"])
    frame.to_excel(tmp_path / "book.xlsx", startrow=2)
    history = pd.DataFrame(
        [{"IBM": 190, "KO": 50.0}, {"IBM": 200}], pd.bdate_range("2024", periods=2)
    )
    for source in (frame, frame["Shares"], tmp_path / "book.xlsx"):
        assert sv.read_holdings(source, history).weights.to_dict() == {"IBM": 1, "KO": -0.2}
    said = "2 positions, 1 of them short: 80,000.00 (80.0%); cash: 20,000.00 (20.0%); total: 100,0"
    assert said in capsys.readouterr().err
    assert read("Ticker,Value\n001230,30\nNA,10").weights.to_dict() == {"001230": 0.75, "NA": 0.25}


@given(st.lists(st.integers(-(10**6), 10**7).filter(bool), min_size=2, max_size=9), st.booleans())
def test_any_amounts_come_back(amounts, is_german):
    marks = str.maketrans(",.", ".,") if is_german else {}
    rows = [f"S{i};{x / 4:,.2f}".translate(marks) for i, x in enumerate(amounts)]
    book = read(
        "\n".join(["Ticker;Market Value", *rows, "Cash;" + "9,000,000.00".translate(marks)])
    )
    np.testing.assert_allclose(book.weights * book.value, np.divide(amounts, 4))


def test_names_that_only_look_like_cash_or_totals():
    book = read(
        "Symbol,Name,Quantity,Value\nCASH,Pathward Financial,10,500\nCOWZ,US Cash Cows ETF,10,500\n"
        "VTI,Total Stock Market,4,1000\nTTE,Total,40,2000\nMFUT,Managed Futures ETF,50,1000"
    )
    assert list(book.weights.index) == ["CASH", "COWZ", "VTI", "TTE", "MFUT"] and book.value == 5000
    assert read("USD,0.5\nJPY,0.5").weights.to_dict() == {"USD": 0.5, "JPY": 0.5}
    assert read("TOTAL,0.2\nBNP,0.5\nAXA,0.3").weights["TOTAL"] == 0.2


@pytest.mark.parametrize(
    ("row", "kind"),
    [
        ("-IBM240621C190,IBM JUN 21 2024 $190 CALL,", "option"),
        ("IBM   240621P00190000,,", "option"),
        ("IBM 06/21/2024 190.00 C,,", "option"),
        ("X1,anything,Equity and Index Options", "option"),
        ("ESM4,S&P500 EMINI FUT JUN24,", "future"),
        ("S1,Total return,Swap", "swap or forward"),
    ],
)
def test_derivatives_are_named_with_their_share(row, kind):
    with pytest.warns(sv.SVWarning, match=rf"leaves out each {kind}: .*\(2.0% of the book"):
        book = read(
            f"Symbol,Name,Asset Class,Quantity,Value\nIBM,IBM,Stock,490,98000\n{row},2,2000"
        )
    assert book.weights.to_dict() == {"IBM": 0.98} and book.left_out["kind"].item() == kind
    assert book.cash == pytest.approx(0)


def test_a_second_currency():
    header = "Symbol,Currency,Quantity,Price,Value\nIBM,USD,300,200,60000\nKO,USD,400,50,20000\n"
    local = f"{header}SAP,EUR,100,160,16000"
    with pytest.raises(sv.InputError, match=r"second currency: 'SAP' \(EUR\).*rates="):
        read(local)
    sections = (
        "Account Information,Data,Base Currency,USD\n"
        "Open Positions,Header,DataDiscriminator,Currency,Symbol,Quantity,Close Price,Value\n"
        "Open Positions,Data,Summary,EUR,SAP,100,160,16000\n"
        "Open Positions,Data,Lot,EUR,SAP,100,160,16000\n"
        "Open Positions,Total,,EUR,,,,16000\nOpen Positions,Total,,USD,,,,20000\n"
        "Open Positions,Data,Summary,USD,IBM,300,200,60000\n"
        "Cash Report,Header,Currency Summary,Currency,Total\n"
        "Cash Report,Data,Ending Cash,Base Currency Summary,20000"
    )
    for text, rates in (
        (local, {"eur": 1.25}),
        (f"{header}SAP,EUR,100,160,20000", {}),
        (sections, {}),
    ):
        with pytest.warns(sv.SVWarning, match="20.0% of the book is in EUR.*'SAP'"):
            book = read(text, rates=rates)
        assert book.weights["SAP"] == pytest.approx(0.2) and book.value == pytest.approx(100_000)


def test_holdings_without_prices_maps_and_proxies(tmp_path):
    text = "ISIN,Name,Value\nUS1,Intl Business,90\nUS2,KO,7\nUS3,Newcomer,3"
    with pytest.raises(sv.InputError, match=r"'US1' \(90.0% of the book\), 'US3' \(3.0%\)"):
        weight_vector(read(text), ASSETS)
    with pytest.warns(sv.SVWarning, match="has no prices: 'US1'"):
        assert weight_vector(read(text, skip_unpriced=True), ASSETS).sum() == pytest.approx(0.07)
    with pytest.warns(sv.SVWarning, match=r"has no prices: 'US3' \(3.0% of the book\)"):
        weight_vector(read(text, names={"intl business": "IBM"}), ASSETS)
    (tmp_path / "map.csv").write_text("isin,ticker\nUS1,ibm\n")
    book = read(text, names=tmp_path / "map.csv", proxies={"Newcomer": "XLK"})
    with pytest.warns(sv.SVWarning, match="'US3' .* takes the returns of 'XLK'"):
        np.testing.assert_allclose(weight_vector(book, ASSETS), [0.07, 0, 0.9, 0.03])
    with pytest.raises(sv.InputError, match="proxy 'QQQ' of 'US3' is not a column"):
        weight_vector(read(text, proxies={"US3": "QQQ"}), ASSETS)


def test_a_part_of_a_book_is_told_and_a_neutral_one_is_read():
    with pytest.warns(sv.SVWarning, match="add up to 40.0% of the book"):
        assert read("Ticker,Weight,Value\nIBM,30%,300\nKO,10%,100").value == pytest.approx(1000)
    book = read("Ticker,Value\nIBM,500\nKO,-500")
    assert (book.weights * book.value).tolist() == [500, -500]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ticker,Shares\nIBM,10\nZZZ,5", "no price or value, for 'ZZZ'"),
        ("IBM,5000\nKO,300", "sum to 5,300.*'Value' or 'Shares'"),
        ("IBM,0.5\nKO,", r"Row 2 \('KO'\) has no weight"),
        ("Ticker,Name,Value\nIBM,IBM Corp,5\nKO,Coca-Cola,n/a\nF,Ford,3", "Row 3 .* has no value"),
        ("Date,Ticker,Value\n1 May,A,1\n1 May,B,1\n2 May,A,1\n2 May,B,2", "on 2 dates"),
        ("IBM,0\nKO,0", "Every weight is 0"),
        ("Date,A,B\n2024-01-02,1,2", "no table of holdings"),
        ("Account,Ticker,Weight\n1,IBM,1\n2,KO,1", "Each account has its own weights"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(sv.InputError, match=message):
        read(text, PRICES)


def test_names_match_unless_that_is_in_doubt():
    matcher = NameMatcher(["BRK-B", "BRK-A", "SAP.DE", "RIO.L", "BF.B", "BFB", 7])
    spellings = ["brk.b", "BRK B US Equity", "NYSE:BRKB", "SAP", "RIO.AX", "BRK", "BFB", "7"]
    assert list(map(matcher.find, spellings)) == [*["BRK-B"] * 3, "SAP.DE", None, None, "BFB", 7]
    with pytest.raises(sv.InputError, match="could be the series 'BF.B' or 'BFB'"):
        matcher.find("BF/B")


def test_a_file_of_prices_for_each_asset(tmp_path):
    days = pd.bdate_range("2024-01-01", periods=4, name="Date")
    pd.DataFrame({"Open": 9.0, "Close": [10, 11, 12, 13]}, days).to_csv(tmp_path / "BRK.B.csv")
    pd.DataFrame({"Adj Close": [5, 4, 2]}, days.delete(1)).to_csv(tmp_path / "KO.csv.gz")
    with collected():
        panel = sv.read_returns(tmp_path, quiet=True)
        assert read("Symbol,Shares\nBRKB,1\nko,10", tmp_path).value == 33
    np.testing.assert_allclose(np.exp(panel), [[1.1, np.nan], [12 / 11, 0.8], [13 / 12, 0.5]])
    assert list(panel) == ["BRK.B", "KO"]


@given(st.sampled_from(list(WITH_VALUES.values())), st.integers(0, 10**6))
def test_damage_gives_a_finite_book_or_a_clear_error(text, seed):
    generator, cells = np.random.default_rng(seed), re.split("([,;\n])", text)
    for place in generator.integers(len(cells), size=3):
        cells[place] = generator.choice(["", "0", "-", ",", "\n", "Total", "1e9", "Cash", "5%"])
    with collected(), contextlib.suppress(sv.InputError):
        book = read("".join(cells), PRICES)
        assert np.isfinite([*book.weights, book.cash, book.value or 0]).all()
