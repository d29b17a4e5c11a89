"""Numbers with a decimal point or a decimal comma, and with or without thousands separators."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from optimiser.arrays import Floats
from optimiser.tables.cells import Cells, whole_numbers

EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number such as 1,234, which does not show which mark is the decimal one."""
_GROUPED = {
    mark: re.compile(rf"[-+]?\d{{1,3}}(?:[{other} '’]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?(?:0+\.?0*|\.0+)(?:[eE][-+]?0+)?")
_EXACT_DIGITS = 15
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


def read(cells: Cells, mark: str) -> Floats:
    """NaN for what is not a finite number."""
    values = np.full(len(cells), np.nan)
    for shape, rows, letters in cells.shapes():
        if _GROUPED[mark].fullmatch(shape):
            places = [place for place, letter in enumerate(shape) if letter in f"-0{mark}"]
        else:
            places = list(range(len(shape)))
        plain = "".join(shape[place] for place in places)
        if (mark == "," and "." in plain) or not _NUMBER.fullmatch(plain := plain.replace(mark, ".")):
            continue
        if plain.count("0") <= _EXACT_DIGITS and "e" not in plain.lower():
            whole = whole_numbers(letters, [place for place in places if shape[place] == "0"])
            scale = 10.0 ** len(plain.partition(".")[2])
            values[rows] = whole / (-scale if plain[0] == "-" else scale)
        else:
            own = np.ascontiguousarray(letters[:, places])
            own[own == ord(",")] = ord(".")
            numbers = np.array(list(map(float, own.view(f"S{len(places)}").ravel().tolist())))
            values[rows] = np.where(np.abs(numbers) < 1e30, numbers, np.nan)
    return values
