"""
Detects a file's legacy code page from its non-ASCII words.

charset-normalizer distinguishes scripts well, but mistakes short Western European tables for Central European ones.
This module therefore scores Latin code pages itself, by whether each word is plausible in some language.
"""

import re
import unicodedata
from collections.abc import Iterable

from charset_normalizer import from_bytes

from medallion_lake.errors import LakeError, redact_source_text
from runtime.files.formats.cjk_code_pages import detect_cjk_code_pages
from runtime.files.formats.reader import ReadContext
from runtime.files.unpack import Member

_WESTERN = "cp1252"
_LATIN_PAGES = (_WESTERN, "cp1250", "cp1254", "cp1257", "cp850", "mac_roman", "iso8859_2", "cp852")
_OTHER_PAGES = ["cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"]
_ALPHABETS = [
    set(letters + letters.upper())
    for letters in (
        *("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "áàâãçéêíóôõúü", "àèéìíòóù", "àçèéíïòóúü", "áéèëïöü", "åäöéü"),
        *("æøåéèô", "áðéíóúýþæö", "äöõüšž", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű"),
        *("čćđšž", "ăâîşţ", "çğ\u0131öşüâîİ", "ąčęėįšųūž", "āčēģīķļņšūž"),
    )
]
_NEUTRAL_CHARACTERS = "\u2019\u2018\u2013\u2014\u2026\u00b7\u00b4\u00d7\u00a0\u00ad°µºª®"
_WORD = re.compile(rf"[£€¥¢§±¿¡«»„“•©½¼¾]*((?:[^\W\d²³¹½¼¾]|[{_NEUTRAL_CHARACTERS}])*?)[²³™©«»“”€½¼¾]*")
_ENOUGH_WORDS = 10
_MAX_WORDS = 2000


def detect_code_page(context: ReadContext, first_bad_line: int) -> str:
    name = context.member.name
    words = _non_ascii_words(context.member)
    if sum(_try_decode(word, "utf-8") is not None for word in words) * 4 >= len(words):
        raise LakeError(
            f"{name} is partly UTF-8, but line {first_bad_line:,} is not. Fix that line, or fetch the file again "
            "if it was cut off. If all of it is in another encoding, set encoding."
        )
    pages = detect_cjk_code_pages(words) or _latin_pages(words) or _other_pages(words)
    spellings = {tuple(_try_decode(word, page) or "?" for word in words): page for page in reversed(pages)}
    if len(spellings) == 1:
        ((spelling, page),) = spellings.items()
        word = redact_source_text(spelling[0])
        context.warn(f'{name} is not UTF-8, and was read as {page}, as in "{word}". Set encoding to confirm it.')
        return page
    if not spellings:
        raise LakeError(
            f"{name} is not UTF-8 (line {first_bad_line:,}). Ask the publisher for its code page, and set encoding."
        )
    first_difference = next(index for index, same in enumerate(zip(*spellings, strict=True)) if len(set(same)) > 1)
    choices = " or ".join(
        f'{page} ("{redact_source_text(spelling[first_difference])}")' for spelling, page in reversed(spellings.items())
    )
    raise LakeError(f"{name} is not UTF-8 (line {first_bad_line:,}), and could be {choices}. Set encoding.")


def _non_ascii_words(member: Member) -> list[bytes]:
    words: dict[bytes, None] = {}
    with member.open() as stream:
        while len(words) < _MAX_WORDS and (block := stream.read(1 << 16) + stream.readline(1 << 16)):
            if not block.isascii():
                # The last character class covers the bytes that can be the second byte of an Asian character.
                found = re.findall(rb"[A-Za-z]{0,30}+[\x80-\xff][@-{}~\x80-\xff]*", block)
                words.update(dict.fromkeys(word[:200] for word in found))
    return list(words)


def _latin_pages(words: list[bytes]) -> list[str]:
    plausible_share = {}
    in_one_language = {}
    for page in _LATIN_PAGES:
        languages = [_languages(_try_decode(word, page)) for word in words]
        plausible_share[page] = _fraction_true(map(bool, languages))
        in_one_language[page] = max(_fraction_true(n in found for found in languages) for n in range(len(_ALPHABETS)))
    if max(plausible_share.values()) < 0.6:
        return []
    best = [page for page in _LATIN_PAGES if plausible_share[page] == max(plausible_share.values())]
    if plausible_share[_WESTERN] >= 0.9 * max(plausible_share.values()):
        # Western files often mix languages. Another code page is a candidate only if it reads the words as one language
        # and cp1252 does not.
        best = [page for page in best if in_one_language[page] > max(0.95, in_one_language[_WESTERN])]
        if not best or len(words) < _ENOUGH_WORDS or in_one_language[_WESTERN] > 0.75:
            return [_WESTERN, *best]
    return [page for page in best if in_one_language[page] == max(in_one_language[candidate] for candidate in best)]


def _languages(word: str | None) -> set[int]:
    """Returns the indexes in `_ALPHABETS` of the languages in which this could be a word."""
    languages = set(range(len(_ALPHABETS)))
    for part in re.split(r"[@\[-`{-~]", word) if word else ["\0"]:
        found = _WORD.fullmatch(part)
        letters = re.sub(f"[{_NEUTRAL_CHARACTERS}]", " ", found[1]) if found else ""
        shape = "".join(map(_letter_class, letters))
        # Real words have no accented capital after a lowercase letter, no accented lowercase letter among capitals, and
        # no long run of accented letters.
        if not found or re.search(r"[ax]X|[AX]x[AX]|[AX]{2}x|^x[AX]|[xX]{5}|^[xX]{3,}$", shape):
            return set()
        # Icelandic seldom has a thorn inside a word. Turkish that is misread as Icelandic has it everywhere.
        if "þ" in letters[1:].lower():
            return set()
        accents = {letter for letter in letters if not letter.isascii()}
        languages = {number for number in languages if accents <= _ALPHABETS[number]}
    return languages


def _letter_class(letter: str) -> str:
    """Returns a or A for an ASCII letter, x or X for any other letter, and a space for a letter to ignore."""
    if letter in " ß":
        return " "
    if letter.isascii():
        return "A" if letter.isupper() else "a"
    return "X" if letter.isupper() else "x"


def _other_pages(words: list[bytes]) -> list[str]:
    sample = b" ".join(word for word in words if sum(byte > 127 for byte in word) * 2 >= len(word))
    if len(sample) * 2 < sum(map(len, words)):
        return []
    matches = list(from_bytes(sample, cp_isolation=_OTHER_PAGES, steps=1, chunk_size=len(sample)))
    is_confident = matches and len(words) >= _ENOUGH_WORDS and matches[0].coherence > 0
    pages = [match.encoding for match in matches if _decodes_to_words(sample.split(), match.encoding)]
    if is_confident and pages[:1] == [matches[0].encoding]:
        return pages[:1]
    return pages[:3] if len(pages) > 1 else []


def _decodes_to_words(words: list[bytes], page: str) -> bool:
    """Returns whether most words decode to letters without symbols, and with normal capitalization."""
    texts = [_try_decode(word, page) or "\0" for word in words]
    is_lettered = [
        all(unicodedata.category(character)[0] in "LM" or character.isascii() for character in text) for text in texts
    ]
    is_cased = [text in (text.lower(), text.upper(), text.title()) and text != "\0" for text in texts]
    return _fraction_true(map(all, zip(is_lettered, is_cased, strict=True))) >= 0.7


def _try_decode(word: bytes, page: str) -> str | None:
    try:
        return word.decode(page)
    except UnicodeDecodeError:
        return None


def _fraction_true(tests: Iterable[bool]) -> float:
    outcomes = list(tests)
    return sum(outcomes) / len(outcomes)
