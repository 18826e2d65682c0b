"""
Which legacy code page a file is in, judged by its words that are not ASCII.

charset-normalizer tells scripts apart well, but takes short Western tables for Central European ones. So Latin pages
are judged here, by whether each word could be a word of some language.
"""

import re
import unicodedata
from collections.abc import Iterable

from charset_normalizer import from_bytes

from medallion_lake.errors import LakeError, shown
from runtime.files.formats.cjk_code_pages import asian_pages
from runtime.files.formats.reader import Reading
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
_ANYWHERE = "\u2019\u2018\u2013\u2014\u2026\u00b7\u00b4\u00d7\u00a0\u00ad°µºª®"
_WORD = re.compile(rf"[£€¥¢§±¿¡«»„“•©½¼¾]*((?:[^\W\d²³¹½¼¾]|[{_ANYWHERE}])*?)[²³™©«»“”€½¼¾]*")
_ENOUGH_WORDS = 10
_MAX_WORDS = 2000


def detect_code_page(reading: Reading, first_bad_line: int) -> str:
    name, words = reading.member.name, _words(reading.member)
    if sum(_decoded(word, "utf-8") is not None for word in words) * 4 >= len(words):
        raise LakeError(
            f"{name} is partly UTF-8, but line {first_bad_line:,} is not. Mend that line, or fetch the file again "
            "if it was cut off. If all of it is in another encoding, set encoding."
        )
    pages = asian_pages(words) or _latin_pages(words) or _other_pages(words)
    spellings = {tuple(_decoded(word, page) or "?" for word in words): page for page in reversed(pages)}
    if len(spellings) == 1:
        ((spelling, page),) = spellings.items()
        word = shown(spelling[0])
        reading.warn(f'{name} is not UTF-8, and was read as {page}, as in "{word}". Set encoding to confirm it.')
        return page
    if not spellings:
        raise LakeError(
            f"{name} is not UTF-8 (line {first_bad_line:,}). Ask its publisher for its code page. Set encoding to that."
        )
    telling = next(place for place, same in enumerate(zip(*spellings, strict=True)) if len(set(same)) > 1)
    choices = " or ".join(f'{page} ("{shown(spelling[telling])}")' for spelling, page in reversed(spellings.items()))
    raise LakeError(f"{name} is not UTF-8 (line {first_bad_line:,}), and could be {choices}. Set encoding.")


def _words(member: Member) -> list[bytes]:
    words: dict[bytes, None] = {}
    with member.open() as stream:
        while len(words) < _MAX_WORDS and (block := stream.read(1 << 16) + stream.readline(1 << 16)):
            if not block.isascii():
                # The second byte of an Asian character may be any of these.
                found = re.findall(rb"[A-Za-z]{0,30}+[\x80-\xff][@-{}~\x80-\xff]*", block)
                words.update(dict.fromkeys(word[:200] for word in found))
    return list(words)


def _latin_pages(words: list[bytes]) -> list[str]:
    sound, in_one_language = {}, {}
    for page in _LATIN_PAGES:
        languages = [_languages(_decoded(word, page)) for word in words]
        sound[page] = _share(map(bool, languages))
        in_one_language[page] = max(_share(n in found for found in languages) for n in range(len(_ALPHABETS)))
    if max(sound.values()) < 0.6:
        return []
    best = [page for page in _LATIN_PAGES if sound[page] == max(sound.values())]
    if sound[_WESTERN] >= 0.9 * max(sound.values()):
        # Western files mix languages. Another page must explain as one language what this one cannot.
        best = [page for page in best if in_one_language[page] > max(0.95, in_one_language[_WESTERN])]
        if not best or len(words) < _ENOUGH_WORDS or in_one_language[_WESTERN] > 0.75:
            return [_WESTERN, *best]
    return [page for page in best if in_one_language[page] == max(in_one_language[each] for each in best)]


def _languages(word: str | None) -> set[int]:
    """The alphabets in which this could be a word."""
    languages = set(range(len(_ALPHABETS)))
    for part in re.split(r"[@\[-`{-~]", word) if word else ["\0"]:
        found = _WORD.fullmatch(part)
        letters = re.sub(f"[{_ANYWHERE}]", " ", found[1]) if found else ""
        shape = "".join(" " if c in " ß" else "aAxX"[c.isupper() + 2 * (not c.isascii())] for c in letters)
        # No capital accent follows a small letter, no small one stands among capitals, and accents do not crowd.
        if not found or re.search(r"[ax]X|[AX]x[AX]|[AX]{2}x|^x[AX]|[xX]{5}|^[xX]{3,}$", shape):
            return set()
        # Icelandic seldom has a thorn inside a word. Turkish that is misread as Icelandic has it everywhere.
        if "þ" in letters[1:].lower():
            return set()
        accents = {letter for letter in letters if not letter.isascii()}
        languages = {number for number in languages if accents <= _ALPHABETS[number]}
    return languages


def _other_pages(words: list[bytes]) -> list[str]:
    sample = b" ".join(word for word in words if sum(byte > 127 for byte in word) * 2 >= len(word))
    if len(sample) * 2 < sum(map(len, words)):
        return []
    matches = list(from_bytes(sample, cp_isolation=_OTHER_PAGES, steps=1, chunk_size=len(sample)))
    sure = matches and len(words) >= _ENOUGH_WORDS and matches[0].coherence > 0
    pages = [match.encoding for match in matches if _spells_words(sample.split(), match.encoding)]
    return pages[:1] if sure and pages[:1] == [matches[0].encoding] else pages[:3] if len(pages) > 1 else []


def _spells_words(words: list[bytes], page: str) -> bool:
    """With no signs among their letters, and no capital after a small one."""
    texts = [_decoded(word, page) or "\0" for word in words]
    is_lettered = [all(unicodedata.category(sign)[0] in "LM" or sign.isascii() for sign in text) for text in texts]
    is_cased = [text in (text.lower(), text.upper(), text.title()) and text != "\0" for text in texts]
    return _share(map(all, zip(is_lettered, is_cased, strict=True))) >= 0.7


def _decoded(word: bytes, page: str) -> str | None:
    try:
        return word.decode(page)
    except UnicodeDecodeError:
        return None


def _share(tests: Iterable[bool]) -> float:
    outcomes = list(tests)
    return sum(outcomes) / len(outcomes)
