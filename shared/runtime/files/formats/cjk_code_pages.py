"""
Which Chinese, Japanese or Korean code page some words are in.

Each country's standard puts its everyday characters in one block. Under the wrong page, bytes fall outside it, or
crowd into a part of it, so the page under which they are likeliest is the right one.
"""

import math
import re
import unicodedata
from functools import cache

from charset_normalizer.constant import FREQUENCIES

# By page: the standard that orders its characters, and ranges of lead bytes in that, each with the share of ordinary
# text that it has and its number of characters.
_JAPANESE = {(0xA1, 0xA3): (0.05, 200), (0xA4, 0xA5): (0.3, 170), (0xB0, 0xCF): (0.8, 2965), (0x8E, 0x8E): (0.1, 63)}
_PAGES = {
    "cp932": ("euc_jp", _JAPANESE),
    "euc_jp": ("euc_jp", _JAPANESE),
    "gb18030": ("gb2312", {(0xA1, 0xA1): (0.03, 94), (0xA3, 0xA3): (0.03, 94), (0xB0, 0xD7): (0.95, 3755)}),
    "cp950": ("big5", {(0xA1, 0xA2): (0.05, 300), (0xA4, 0xC6): (0.95, 5401)}),
    "cp949": ("euc_kr", {(0xA1, 0xA3): (0.02, 280), (0xB0, 0xC8): (0.98, 2350)}),
}
_COMMONEST = {*FREQUENCIES["Chinese"], *FREQUENCIES["Japanese"], *FREQUENCIES["Korean"]}
# Korean syllables with no doubled first consonant, and none but the six usual last ones.
_PLAIN_SYLLABLE = re.compile("[^\u1101\u1104\u1108\u110a\u110d].[\u11a8\u11ab\u11af\u11b7\u11b8\u11bc]?")
_RARE, _SURE = math.log(1e-6), math.log(1000)
_SELDOM_USED = {"euc_jp": math.log(1 / 30)}


def asian_pages(words: list[bytes]) -> list[str]:
    """The one that is far likelier than the others, or else all that give everyday characters."""
    scores = {}
    for page in _PAGES:
        text = " ".join(word.decode(page, "replace") for word in words)
        chances = [_chance(sign, page) for sign in text if not sign.isascii()]
        # An accent and the letter after it make one character too, but that stands among Latin letters.
        among_latin = re.findall(r"(?<=[A-Za-z])[^\0-\x7f](?![^\0-\x7f])|(?<![^\0-\x7f])[^\0-\x7f](?=[a-z])", text)
        # Half-width kana take one byte each, as Cyrillic and Greek capitals do.
        full_width = sum(not "\uff61" <= sign <= "\uff9f" for sign in text if not sign.isascii())
        if chances.count(_RARE) * 5 <= len(chances) and len(among_latin) * 3 < len(chances) and full_width > 1:
            scores[page] = sum(chances) + _SELDOM_USED.get(page, 0)
    ranked = sorted(scores, key=lambda page: -scores[page])
    return [page for page in ranked if scores[page] > scores[ranked[0]] - _SURE]


@cache
def _chance(sign: str, page: str) -> float:
    standard, blocks = _PAGES[page]
    lead = sign.encode(standard, "replace")[0]
    chance = next((share / size for (low, high), (share, size) in blocks.items() if low <= lead <= high), 0)
    if "\uac00" <= sign <= "\ud7a3":
        chance *= 1.6 if _PLAIN_SYLLABLE.fullmatch(unicodedata.normalize("NFD", sign)) else 0.2
    return math.log(chance * (8 if sign in _COMMONEST else 0.8)) if chance else _RARE
