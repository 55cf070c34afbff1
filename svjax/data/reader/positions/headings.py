"""What the headings of a list of positions mean."""

import re

from svjax.data.vocabulary import ASSET_COLUMNS, key_of, phrases, words_of

_CODES = """USD EUR GBP GBX JPY CHF CAD AUD NZD CNY CNH HKD SGD INR BRL MXN SEK NOK DKK PLN CZK HUF
    ZAR KRW TWD ILS TRY THB IDR MYR PHP AED SAR CLP RUB"""
CURRENCIES = frozenset(_CODES.split())
TICKER, LABEL, CODE, NAME = "ticker", "label", "code", "name"
"""A label, under a heading such as "Stock", may be a ticker or a name."""
WEIGHT, VALUE, LOCAL_VALUE, QUANTITY = "weight", "value", "local value", "quantity"
NAMING, SIZING = (TICKER, LABEL, CODE, NAME), (WEIGHT, VALUE, LOCAL_VALUE, QUANTITY)

_WHOLE = {
    "price": """price, last, last price, close, close price, closing price, share price,
        market price, current price, mark price, mark, unit price, last trade, kurs, aktueller kurs,
        slotkoers, koers, cours, precio, prezzo, preço, closing, ltp, px last, price per share""",
    "class": """asset class, asset category, asset type, security type, instrument type, type,
        product type, holding type, investment type, sec type, category, class, typ, gattung,
        anlageklasse""",
    "side": "side, long short, l s, direction, position type, long or short",
    "account": "account, account number, account name, account id, acct, konto, depot, portfolio",
    "multiplier": "mult, multiplier, contract size",
    "to base": "fx rate to base, rate to base, fx to base",
    "date": "date, as of, as of date, cob date, report date, valuation date, position date",
    "detail": "data discriminator, level of detail",
    QUANTITY: """position, positions, pos, holding, holdings, nominal, par, par value, face value,
        count, number, aantal, anzahl, stück, stücke, stückzahl, menge, bestand, quantité,
        cantidad, títulos, quantità, quantidade, antal, antall, ilość, 数量, 持仓, 股数, 수량""",
    WEIGHT: "share, fraction, proportion, w, wt, wgt, target, anteil, 比重, 权重, 構成比, 비중",
    VALUE: "amount, balance, exposure, mv, total, nav, worth, size, 市值, 評価額, 時価, 평가금액",
    NAME: """description, product, produkt, produit, producto, prodotto, holding name, investment,
        security name, security description, investment name, fund name, issuer, bezeichnung,
        wertpapier, naam, libellé, financial instrument, instrument name, company name""",
    CODE: "isin, cusip, sedol, wkn, figi, identifier, id, security id, conid, valor number",
}
_ROLES = {key: role for role, listed in _WHOLE.items() for key in phrases(listed)}
_WORDS = {
    TICKER: "ticker, symbol, symbool, symbole, símbolo, simbolo, ric, epic, tidm",
    CODE: "isin, cusip, sedol",
    "notional": "notional",
    WEIGHT: """weight, weights, weighting, wgt, allocation, gewicht, gewichtung, anteil,
        poids, pondération, peso, weging, vikt""",
    QUANTITY: "quantity, qty, shares, units, contracts",
    VALUE: """value, val, marketvalue, positionvalue, waarde, wert, kurswert, marktwert, valeur,
        valorisation, valor, valore, controvalore, värde, verdi, wartość""",
    "currency": "currency, ccy, währung, devise, divisa, valuta, moneda",
    NAME: "name, description",
}
_ROLES_OF_WORDS = {role: phrases(listed) for role, listed in _WORDS.items()}
_NOT_TODAYS = phrases(
    """cost, basis, book, gain, loss, change, chng, chg, prior, previous, opening, p, pl, pnl,
    profit, return, yield, coupon, accrued, unrealized, unrealised, realized, realised, average,
    avg, purchase, invested, outstanding, dividend, income, benchmark, active, day, daily, date,
    einstand, einstandswert, kaufwert, gewinn, reinvest, margin, available, fee, expense"""
)
PERCENT = phrases("%, percent, percentage, pct")
_OF_THE_WHOLE = PERCENT | phrases(
    """of, the, in, to, account, acct, portfolio, fund, funds, book, net, assets, asset, nav, aum,
    market, value, mv, total, holding, holdings, equity, investments, position, current, des, du,
    de, la, depots, fondsvermögens, portefeuille, cartera"""
)
_LOCAL = phrases("local, lokale, lokaler, locale, native")
_OF_TRADES = phrases(
    """transaction type, transaction, settlement date, action, activity, buy sell, net amount,
    proceeds, order type"""
)
_OF_TRADES_OR_LOTS = phrases("trade date, date time, commission, commissions and fees, comm fee")


def role_of(heading: str) -> str | None:
    """What a column holds, if its heading says."""
    spelt = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)  # MarketValue
    if heading.endswith("#"):
        return "account" if key_of(heading) == "account" else CODE
    words = [x for x in words_of(spelt) if x.upper() not in CURRENCIES]
    bare = re.sub(r"\s*\((?!.*%).*\)", "", heading)
    for key in (key_of(heading), key_of(bare), "".join(words)):
        if key in _ROLES:
            return _ROLES[key]
    if _NOT_TODAYS.intersection(words) or "account" in words[:1]:
        return None
    if PERCENT.intersection(words):  # many columns are in percent, and few of them are weights
        is_weight = _OF_THE_WHOLE.issuperset(words) or _ROLES_OF_WORDS[WEIGHT].intersection(words)
        return WEIGHT if is_weight else None
    for role, known in _ROLES_OF_WORDS.items():
        if known.intersection(words):
            return LOCAL_VALUE if role == VALUE and is_local(heading) else role
    identifiers, codes, names = ASSET_COLUMNS
    key = key_of(heading)
    if key.endswith(("ticker", "symbol")):
        return TICKER
    return CODE if key in identifiers else LABEL if key in codes else NAME if key in names else None


def says_quantity(heading: str) -> bool:
    """Whether it leaves no doubt that the column counts shares."""
    return bool(_ROLES_OF_WORDS[QUANTITY].intersection(words_of(heading)))


def is_local(heading: str) -> bool:
    """Whether it speaks of each holding's own currency."""
    return bool(_LOCAL.intersection(words_of(heading)))


def currency_in(text: str) -> str | None:
    """The currency that a heading or an amount names, as in "Value (EUR)" or "€8,000"."""
    for word in re.findall(r"[A-Z]+", text):
        if word in CURRENCIES:
            return word
    signs = {"€": "EUR", "£": "GBP", "¥": "JPY", "HK$": "HKD", "CA$": "CAD", "C$": "CAD"}
    signs |= {"A$": "AUD", "AU$": "AUD", "$": "USD"}
    return next((code for sign, code in signs.items() if sign in text), None)


def is_of_trades(headings: list[str], follows_holdings: bool) -> bool:
    """Whether these head a list of trades, whose quantities are not what is held."""
    known = _OF_TRADES | (_OF_TRADES_OR_LOTS if follows_holdings else set())
    return any(key_of(x) in known for x in headings)
