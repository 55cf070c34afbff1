"""Advice for the command line. Messages are written in Python's syntax, and translated here."""

import re

_VALUE = r"'[^']*'|True|False|\d+(?:\.\d+)?"
_KEYWORDS = {
    "asset_column", "checkpoint", "column", "columns", "components", "date_column", "date_format",
    "dayfirst", "decimal", "delimiter", "demean", "draws", "encoding", "errors", "factors", "fixed",
    "horizons", "jumps", "keep_zeros", "kind", "levels", "leverage", "loadings", "mean_lags",
    "mean_regressors", "measure", "method", "observed_factors", "order", "percent",
    "periods_per_year", "regressor_lag", "rule", "seasons", "sheet", "since", "skip_nonpositive",
    "table", "until", "names", "proxies", "skip_unpriced", "variance_regressors", "weights",
}  # fmt: skip
_IRREGULAR = {
    "columns='all'": "--all-columns",
    "dayfirst=False": "--monthfirst",
    "demean=False": "--no-demean",
    "demean=True": "the default",
    "leverage=False": "--no-leverage",
    "leverage=True": "leverage",
    "levels=": "--level",
    "percent=False": "--units decimal",
    "percent=True": "--units percent",
}
_PHRASES = {
    r" in (?:mean|variance)_regressors=": "",
    r"Give a frame, numbers as in \{'(.*?)': 0.0\}, or 'projected'": (
        r"Give --future file, numbers as in --future \1=0, or --future projected"
    ),
    r" If the market has no night, use svjax.range_variance\(.*?\)\.": "",
    r"rates=\{'(\w+)': ([\d.]+)\}": r"--rates \1=\2",
    r"Give prices for them with prices=": "Add their prices",
    r"priors= and | and priors=": "",
    r"pass its size and side='short'": "give its size, and read the rows for the short side",
    r"Fit it again with start= near the smaller's estimates": "Try another model, or --fixed",
    r"order_test takes an svjax.SV": "The test of the order takes an SV model",
    r"svjax.read_returns\(prices\) turns .* into log returns": "Say so with --kind prices",
    r"cut the returns to the days that it has": r"\g<0>, with --since and --until",
    r"method=svjax.Grid\(points=(\d+)\)": r"--options points=\1",
    r"(?:Mixture|IQML)\((\w+=\d*)\)": r"--options \1",
    r"LongMemorySV\(ar=(\d+), ma=(\d+)\)": r"--long-memory --ar \1 --ma \2",
    r"svjax\.SV\(\)": "svjax fit",
    r"svjax\.Pool\(\)": "svjax forecast",
    r"svjax\.SV\((.+?)\)": r"svjax fit \1",
    r"\b(?:Factor)?SV\((\w+=.+?)\)": r"\1",
    r"svjax\.lr_test": "svjax table --lr",
    r"svjax\.(fit|sample|simulate|backtest|compare)\b(?!\()": r"svjax \1",
    r"\btarget_accept\b": "--target-accept",
}
_OPTION = re.compile(rf"(?<![\w'])'[^']*'|(?<![\w-])(?<!--options )(\w+)=({_VALUE})?")


def in_flags(message: str) -> str:
    """The message with flags in the place of keyword arguments. Quoted names stay as they are."""
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)
    return _OPTION.sub(_flag, message)


def _flag(found: re.Match[str]) -> str:
    whole, keyword, value = found[0], found[1], found[2]
    if keyword not in _KEYWORDS:
        return whole
    flag = f"--{keyword.replace('_', '-')}"
    if value in (None, "True"):
        return _IRREGULAR.get(whole, flag)
    return _IRREGULAR.get(whole, flag + " " + value.strip("'"))
