"""Names in a CSV file, which a spreadsheet must neither run nor turn into numbers or dates."""

import re
import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@")
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
# An exponent, a T before a time and the like count only after a digit, so that e1 stays as it is.
_VALUE = re.compile(
    rf"(?=\D*\d)(?:[\d\s.,:/%()'+\-\u2044\u2212$¢£¥€₹]|{_MONTH}"
    r"|(?<=[\d.])[etz]|(?<=[\d\s])(?:[ap]m?|st|nd|rd|th))+"
    r"|true|false|#[a-z/0_]+[!?]|#n/a",
    re.IGNORECASE,
)


def as_text(name: str) -> str:
    """The name, after an apostrophe if it needs one. Drop one to get the name back."""
    plain = unicodedata.normalize("NFKC", name)
    first = plain[:1]
    runs = first.startswith((*_FORMULA_STARTS, "'")) or first.isspace() or not first.isprintable()
    return f"'{name}" if runs or _VALUE.fullmatch(plain.rstrip()) else name
