"""From bytes to text."""

import codecs
import re
from collections.abc import Sequence

from svjax.data.vocabulary import KNOWN, key_of, words_of
from svjax.exceptions import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_LEGACY = {
    _WESTERN: "Windows-1252", "gb18030": "GB 18030", "cp932": "Shift JIS", "cp949": "EUC-KR",
    "cp950": "Big5", "euc_jp": "EUC-JP", "cp1251": "Windows-1251", "cp1250": "Windows-1250",
    "cp1254": "Windows-1254", "cp1253": "Windows-1253", "koi8_r": "KOI8-R",
}  # fmt: skip


def decode(content: bytes, encoding: str | None, names: Sequence[str]) -> tuple[str, list[str]]:
    """The text, and a note if its encoding was guessed. The user expects to find `names` in it."""
    if encoding is None:
        encoding = next((x for mark, x in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), []
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(
                f"The file cannot be decoded as {encoding}: {error}. Set encoding=."
            ) from None
    guess = _legacy_encoding(content, names)
    # These agree on digits, so a wrong guess can garble a name but never a number.
    return content.decode(guess, errors="replace"), [f"decoded as {_LEGACY[guess]}"]


def _legacy_encoding(content: bytes, names: Sequence[str]) -> str:
    """A header's few words are too little for statistics, so words that we know come first."""
    lines = (
        line for line in content[:1_000_000].splitlines()[:-1] or [content] if not line.isascii()
    )
    sample = b"\n".join(list(dict.fromkeys(lines))[:100])[:20_000]
    known, scores = KNOWN | set(map(key_of, names)), {}
    for encoding in _LEGACY:
        try:
            cells = re.split(r"[,;|\t\n]", sample.decode(encoding))
        except UnicodeDecodeError:
            continue
        keys = {key for cell in cells for key in (key_of(cell), *words_of(cell))}
        scores[encoding] = len(keys & known)
    best = [encoding for encoding, score in scores.items() if score == max(scores.values())]
    # In Western text, accents and currency signs stand among plain letters and digits.
    is_western = not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", sample)
    if len(best) < 2 or (is_western and _WESTERN in best):
        return next(iter(best), _WESTERN)
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\d,;|\t\n.]*[\x80-\xff][^\d,;|\t\n.]*", sample))
    found = from_bytes(words, cp_isolation=best).best()
    return found.encoding if found is not None and found.encoding in best else best[0]
