"""Numbers with a decimal point or a decimal comma, and with or without thousands separators."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from optimiser.arrays import Floats
from optimiser.tables.formats import Texts

EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number such as 1,234, which does not show which mark is the decimal one."""
_GROUPED = {
    mark: re.compile(rf"[-+]?\d{{1,3}}(?:[{other} '’]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?") for mark in ".,"}
_ENOUGH = 200


def shown(texts: Collection[str]) -> str | None:
    """The decimal mark, if some of the values can be read in only one way."""
    votes: Counter[str] = Counter()
    for text in texts:
        if "." in text or "," in text:
            able = [mark for mark in ".," if _PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)]
            if len(able) == 1 or (able and not EITHER.fullmatch(text)):
                votes[able[0] if len(able) == 1 else "," if "," in text else "."] += 1
            if votes.total() >= _ENOUGH:
                break
    return votes.most_common(1)[0][0] if votes else None


def implied(texts: Collection[str], delimiter: str, whole: bool) -> str | None:
    """The decimal mark of a column that does not show it; None if it matters and cannot be known."""
    marked = [text for text in texts if EITHER.fullmatch(text)]
    if not marked:
        return "."
    mark = marked[0][-4]
    other = "." if mark == "," else ","
    some_bare = any(text.isdecimal() for text in texts)
    if whole or (delimiter == "," and some_bare):
        return other
    return mark if delimiter == ";" and not some_bare else None


def read(texts: Texts, mark: str) -> Floats:
    """NaN for what is not a finite number."""
    if mark == ",":
        texts = np.array([_plain(text, mark) for text in texts], dtype=object)
    values = np.array(pd.to_numeric(texts, errors="coerce"), dtype=float)
    if mark == "." and (failed := np.isnan(values) & (texts != "")).any():
        values[failed] = pd.to_numeric(
            np.array([_plain(text, mark) for text in texts[failed]], dtype=object), errors="coerce"
        )
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _plain(text: str, mark: str) -> str:
    if _GROUPED[mark].fullmatch(text):
        return re.sub(rf"[^-\d{mark}]", "", text).replace(",", ".")
    return text.replace(",", ".") if mark == "," and "." not in text else ""
