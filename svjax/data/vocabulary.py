"""What the words of a header mean, in the languages of the larger markets.

Case, accents, spaces and punctuation do not count. Phrases are separated by commas.
"""

import re
import unicodedata
from functools import lru_cache

_CLOSE = """close, closing, close last, last, px last, last trade, settle, settlement, schluss,
    zuletzt, letzter, clôture, dernier, fermeture, cierre, último, fechamento, fecho, chiusura,
    zamknięcie, ostatnio, slot, slut, slutt, stängning, senaste, siste, sluit, laatste, päätös,
    kapaniş, şimdi, závěr, záró, закрытие, закр, послед, κλείσιμο, 收盘, 收盤, 收市, 今收, 終値,
    종가"""
_ADJUSTED_CLOSE = """adjusted, close adj, close adjusted, bereinigter schluss, cierre ajustado,
    clôture ajustée, fechamento ajustado, 复权收盘, 前复权收盘, 后复权收盘, 還原收盤,
    調整後終値, 修正後終値, 수정종가, 수정주가"""
_RANGE = {
    "open": """open, opening, px open, eröffnung, eröffnungs, erster, ouverture, ouv, apertura,
        abertura, otwarcie, öppning, åpning, açiliş, открытие, откр, 开盘, 開盤, 開市, 今开,
        始値, 시가""",
    "high": """high, px high, hoch, höchst, tageshoch, haut, plus haut, máximo, máxima, massimo,
        najwyższy, hoog, högsta, høy, yüksek, максимум, макс, 最高, 高値, 고가""",
    "low": """low, px low, tief, tiefst, tagestief, bas, plus bas, mínimo, mínima, najniższy,
        laag, lägsta, lav, düşük, минимум, мин, 最低, 安値, 저가""",
}
_PRICE = """price, prices, nav, kurs, cours, precio, preço, prezzo, prix, preis, koers, pris,
    cena, fiyat, cotação, cotización, цена, 价格, 價格, 单位净值, 株価, 価格, 基準価額, 가격,
    현재가, 기준가"""
_RETURNS = """return, returns, ret, rendite, rendement, rendimento, rendimiento, retorno,
    rentabilidad, avkastning, доходность, change %, % change, pct change, pct chg, 收益率,
    涨跌幅, 漲跌幅, 報酬率, 収益率, 騰落率, 수익률, 등락률"""
_VOLUME = """volume, volumen, vol, turnover, open int, open interest, umsatz, stücke, volumi,
    wolumen, volym, omzet, hacim, объем, 成交量, 成交额, 成交股數, 成交金額, 出来高, 売買高,
    거래량, 거래대금"""
_OTHER = """vwap, dividend, dividends, stock splits, capital gains, price change, vortag,
    veille, 前收盘, 昨收, 昨收盘, 前日終値, 전일종가, 涨跌额, 前日比"""
_DATES = """date, dates, datum, data, fecha, dato, tarih, päivämäärä, datetime, timestamp, дата,
    ημερομηνία, 日期, 交易日期, 交易日, 日付, 年月日, 日時, 取引日, 날짜, 일자, 거래일, 기준일,
    일시"""
_PERIODS = """day, period, month, year, week, quarter, time period, unix, index, epoch, dt, ds,
    ts, caldt, datadate, tradedate, yyyymm, yyyymmdd, tag, monat, jahr, jour, mois, année, mes,
    año, periodo, zeitraum, 月份, 年月, 年份"""
_TIMES = (
    "time, zeit, uhrzeit, heure, hora, ora, tijd, tid, czas, время, 时间, 時間, 時刻, 시간, 시각"
)
_IDENTIFIERS = "permno, permco, gvkey, secid, security id, asset id, stock id"
_CODES = """ticker, tickers, symbol, symbols, tic, sym, asset, stock, security, instrument,
    fund, pair, series, code, ts code, id, isin, cusip, sedol, ric, wkn, coin, kürzel,
    wertpapier, aktie, titre, mnémo, símbolo, código, activo, ativo, titolo, walor, тикер, 代码,
    股票代码, 证券代码, 證券代號, 銘柄, 銘柄コード, コード, 종목, 종목코드"""
_NAMES = "name, company, comnam, nom, nombre, nome, nazwa, 名称, 股票名称, 銘柄名, 종목명"
_CASH = """cash, cash balance, cash and equivalents, cash and cash equivalents, cash & equivalents,
    money market, bargeld, kasse, liquidität, liquidités, espèces, efectivo, caixa, liquidità,
    contanti, gotówka, kontanter, наличные, 现金, 現金, 현금"""
_PRICE_ENDINGS = ("", "price", "kurs", "koers", "价", "價")


def printable(name: str) -> str:
    """On one line, and without what would steer a terminal."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", name).split())


def plain(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.lower().replace("\u0131", "i"))  # Turkish
    return unicodedata.normalize("NFC", "".join(c for c in parts if not unicodedata.combining(c)))


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """The plain words."""
    return tuple(re.findall(r"[^\W_]+|%", plain(text)))


def key_of(text: str) -> str:
    """The form in which names are compared."""
    return "".join(words_of(text)) or text


def phrases(
    listed: str, starts: tuple[str, ...] = ("",), endings: tuple[str, ...] = ("",)
) -> set[str]:
    """The keys of the `listed` phrases, with each start and ending."""
    return {a + key_of(x) + b for x in listed.split(",") for a in starts for b in endings}


_ADJUSTING = ("adj", "adjusted")
_OF_PRICES = ("", "cours", "coursde", "precio", "preciode", "precode", "prezzo", "prezzodi", "kurs")
_BY_FIELD = {
    "adjusted": phrases(_ADJUSTED_CLOSE, endings=_PRICE_ENDINGS)
    | phrases("close, closing", _ADJUSTING, _PRICE_ENDINGS),
    "close": phrases(_CLOSE, _OF_PRICES, _PRICE_ENDINGS),
    **{part: phrases(x, _OF_PRICES, _PRICE_ENDINGS) for part, x in _RANGE.items()},
    **{f"adjusted {part}": phrases(part, _ADJUSTING, _PRICE_ENDINGS) for part in _RANGE},
    "other": phrases(_OTHER, endings=_PRICE_ENDINGS)
    | phrases("close", ("pre", "prev", "previous", "prior", "yesterday"), _PRICE_ENDINGS),
    "price": phrases(_PRICE),
    "returns": phrases(_RETURNS, ("", "daily", "simple", "log", "dailylog", "simplelog")),
    "signed": phrases("prc, altprc"),  # CRSP's, negative if it is the midpoint of bid and ask
    "volume": phrases(_VOLUME),
}
FIELDS = {key: field for field, keys in reversed(_BY_FIELD.items()) for key in keys}
FIELD_ORDER = tuple(_BY_FIELD)
"""Of two fields in one name, such as "LOW Close", the earlier is the field."""
QUALIFIERS = phrases("pre, prev, previous, prior, yesterday, lag, next, time, date, change, chg")
"""Beside a field these do not name an asset, but make it another field."""
_JOINTS = ("to", "minus", "vs", "over")
ASSET_COLUMNS = phrases(_IDENTIFIERS), phrases(_CODES), phrases(_NAMES)
"""Names of the column that tells assets apart. The first kind is the least likely to change."""
ASSETS = set.union(*ASSET_COLUMNS)
TIMES, PERIODS, DATES = phrases(_TIMES), phrases(_PERIODS), phrases(_DATES)
OTHER_DATES = phrases(
    """settle, settlement, expiry, expiration, maturity, delivery, ex, pay, payment, record, ann,
    announcement, update, updated, report, created, modified, next, close, end, high, low, value"""
)
"""Words for a date that is not that of the row."""
TITLES = phrases("title, name, ticker, symbol, symbols, security, series name, titel, titre")
REMARKS = phrases(
    """unit, units, multiplier, unit multiplier, decimals, scale, frequency, currency, source,
    type, status, note, notes, comment, flag, observations, rows, records, count, total, totals,
    sum, mean, average, avg, median, min, max, minimum, maximum, highest, lowest, std, change,
    difference, summe, mittelwert, einheit, dezimalstellen, moyenne, weekday, exchange, 合计,
    合計, 平均, 합계"""
)
"""Labels of rows, and names of columns, that are about the data and not part of them."""
KNOWN = {*FIELDS, *ASSETS, *TIMES, *DATES}


def is_date_name(name: str) -> bool:
    """Whether a header cell announces dates or times."""
    words = [word for word in words_of(name) if not word.isdigit()]
    if not words or "".join(words) in DATES | TIMES | PERIODS:
        return bool(words)
    is_qualified = len(words) == 2 and words[1] in DATES | {"time"}
    return is_qualified or (
        words[0] in DATES - {"data"} or (words[0] == "time" and len(words) == 2)
    )


def is_cash_name(name: object) -> bool:
    """Whether a holding is called cash, as in "Cash" or "USD cash"."""
    words = words_of(str(name))
    return key_of(str(name)) in phrases(_CASH) or (len(words) == 2 and "cash" in words)


def is_field_name(name: str) -> bool:
    """Whether a header cell is a bare field, such as "Close" or "Volume"."""
    asset, field = split_name(name)
    return field is not None and not asset


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, str | None]:
    """A name's asset and field, where the field comes first or last and may have a unit."""
    bare = re.sub(r"\s*[(\[\uff08].*[)\]\uff09]$|\*+$", "", name)
    spans = [found.span() for found in re.finditer(r"[^\W_]+|%", bare)]
    words = [key_of(bare[start:end]) for start, end in spans]
    for count in range(min(len(words), 4), 0, -1):
        first, last = "".join(words[:count]), "".join(words[-count:])
        is_whole = count == len(words)
        options = {
            first: "" if is_whole else bare[spans[count][0] :],
            last: "" if is_whole else bare[: spans[-count - 1][1]],
        }
        found = [(FIELDS[key], rest) for key, rest in options.items() if key in FIELDS]
        if found:
            field, asset = min(found, key=lambda each: FIELD_ORDER.index(each[0]))
            remark, rest = set(words_of(name[len(bare) :])), words_of(asset)
            if (
                len(rest) == 2 and set(rest) & set(_JOINTS) and set(rest) & FIELDS.keys()
            ):  # "open to close"
                return "", "other"
            if key_of(asset) in QUALIFIERS or (field == "close" and remark & QUALIFIERS):
                return ("" if key_of(asset) in QUALIFIERS else asset), "other"
            return asset, "adjusted" if field == "close" and remark & {*_ADJUSTING} else field
    return name, None
