"""
Detects which Chinese, Japanese or Korean code page a sample of words is in.

Each country's standard puts its everyday characters in one block. Under the wrong code page, the bytes fall outside
that block or cluster in a small part of it. The code page that makes the words most likely is chosen.
"""

import math
import re
import unicodedata
from functools import cache

from charset_normalizer.constant import FREQUENCIES

# For each code page: the standard that orders its characters, and ranges of lead bytes in that standard. Each range has
# its share of ordinary text and its number of characters.
_JAPANESE = {(0xA1, 0xA3): (0.05, 200), (0xA4, 0xA5): (0.3, 170), (0xB0, 0xCF): (0.8, 2965), (0x8E, 0x8E): (0.1, 63)}
_PAGES = {
    "cp932": ("euc_jp", _JAPANESE),
    "euc_jp": ("euc_jp", _JAPANESE),
    "gb18030": ("gb2312", {(0xA1, 0xA1): (0.03, 94), (0xA3, 0xA3): (0.03, 94), (0xB0, 0xD7): (0.95, 3755)}),
    "cp950": ("big5", {(0xA1, 0xA2): (0.05, 300), (0xA4, 0xC6): (0.95, 5401)}),
    "cp949": ("euc_kr", {(0xA1, 0xA3): (0.02, 280), (0xB0, 0xC8): (0.98, 2350)}),
}
_COMMONEST = {*FREQUENCIES["Chinese"], *FREQUENCIES["Japanese"], *FREQUENCIES["Korean"]}
# Matches a Korean syllable whose initial consonant is not doubled, and whose final consonant, if any, is one of the six
# common ones.
_PLAIN_SYLLABLE = re.compile("[^\u1101\u1104\u1108\u110a\u110d].[\u11a8\u11ab\u11af\u11b7\u11b8\u11bc]?")
_RARE = math.log(1e-6)
_DECISIVE_MARGIN = math.log(1000)
_SELDOM_USED = {"euc_jp": math.log(1 / 30)}


def detect_cjk_code_pages(words: list[bytes]) -> list[str]:
    """Returns the plausible code pages, most likely first. A page that is far less likely than the best is omitted."""
    scores = {}
    for page in _PAGES:
        text = " ".join(word.decode(page, "replace") for word in words)
        likelihoods = [_log_likelihood(character, page) for character in text if not character.isascii()]
        # A Latin accented letter and the letter after it also decode as one character, but that character is surrounded
        # by Latin letters.
        among_latin = re.findall(r"(?<=[A-Za-z])[^\0-\x7f](?![^\0-\x7f])|(?<![^\0-\x7f])[^\0-\x7f](?=[a-z])", text)
        # Half-width kana take one byte each, as Cyrillic and Greek capitals do.
        full_width = sum(not "\uff61" <= character <= "\uff9f" for character in text if not character.isascii())
        if (
            likelihoods.count(_RARE) * 5 <= len(likelihoods)
            and len(among_latin) * 3 < len(likelihoods)
            and full_width > 1
        ):
            scores[page] = sum(likelihoods) + _SELDOM_USED.get(page, 0)
    ranked = sorted(scores, key=lambda page: -scores[page])
    return [page for page in ranked if scores[page] > scores[ranked[0]] - _DECISIVE_MARGIN]


@cache
def _log_likelihood(character: str, page: str) -> float:
    standard, blocks = _PAGES[page]
    lead = character.encode(standard, "replace")[0]
    probability = next((share / size for (low, high), (share, size) in blocks.items() if low <= lead <= high), 0)
    if "\uac00" <= character <= "\ud7a3":
        probability *= 1.6 if _PLAIN_SYLLABLE.fullmatch(unicodedata.normalize("NFD", character)) else 0.2
    return math.log(probability * (8 if character in _COMMONEST else 0.8)) if probability else _RARE
