"""Numbers as people write them: decimal commas, thousands separators and currency signs."""

import math
import re
import unicodedata
from collections.abc import Iterable

_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_AFFIX = re.compile(r"[$€£¥]|\b(?:usd|eur|gbp)\b", re.IGNORECASE)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}}|\d+)(?:\{mark}\d*)?|\{mark}\d+)(?:e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TRUTH = {
    **dict.fromkeys(("1", "true", "yes", "y", "on", "x", "wahr", "vrai", "ja", "oui"), 1.0),
    **dict.fromkeys(("0", "false", "no", "n", "off", "falsch", "faux", "nein", "non"), 0.0),
}
_MISSING = ("na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—")
_UNLIMITED = ("unlimited", "no limit", "nolimit")


def is_missing(text: str, limit: bool = False) -> bool:
    """Whether text says that there is no value, or no `limit`."""
    return text.strip().lower() in _MISSING + _UNLIMITED * limit


def tidy(text: str) -> str:
    """The text without what surrounds a number, and with plain signs and digits."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").lower()
    text = _GROUPING.sub("", _AFFIX.sub("", text)).strip().lstrip("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    return re.sub(r"^([+-]) +", r"\1", text)


def parse(text: str, decimal: str) -> float | None:
    """The value of tidy text under a decimal mark, or None if it has none."""
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if text[0] == "-" else math.inf
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def truth(text: str) -> float | None:
    """1 or 0 for a word that means yes or no."""
    return _TRUTH.get(text.strip().lower())


def is_ambiguous(text: str) -> bool:
    """Whether tidy text, such as 1.234, has a different value under each decimal mark."""
    return bool(_AMBIGUOUS.fullmatch(text))


def telling_mark(text: str) -> str | None:
    """The decimal mark, if tidy text is a number under just one."""
    marks = [mark for mark in ".," if _PATTERNS[mark].fullmatch(text)]
    return marks[0] if len(marks) == 1 else None


def mark_by_size(column: Iterable[str]) -> str | None:
    """The decimal mark under which a column's ambiguous values are of a size with its others."""
    texts = [text for text in column if parse(text, ".") or parse(text, ",")]
    plain = [abs(float(text)) for text in texts if text.lstrip("+-").isdecimal()]
    doubtful = [text for text in texts if is_ambiguous(text)]
    if not plain or not doubtful:
        return None
    for mark in ".,":
        nearest = min(
            abs(math.log10(abs(parse(text, mark) or 1) / max(plain))) for text in doubtful
        )
        if nearest < 0.7:
            return mark
    return None
