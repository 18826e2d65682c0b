"""
Writes a made-up RxNorm release whose files are as large as those of NLM's full release of September 2025. As in that
release, most rows come from sources other than RxNorm.

Usage: `python -m bench.rxnorm_release <zip> <result file>`
"""

import sys
import zipfile
from collections.abc import Callable, Iterator
from itertools import chain, count, islice
from pathlib import Path

GENERICS, BRANDS, INGREDIENTS, COMBINATIONS = 13_000, 8_400, 2_300, 700
IN, MIN, SCDC, SCD, SBD, BN, DF = (number * 100_000 for number in range(1, 8))


def _facts() -> Iterator[tuple[int, str, str]]:
    """
    Yields (rxcui, kind, text). The kind is a concept's term type in upper case, a relationship in lower case, or an
    attribute's name after a colon.
    """
    for first, size, tty in ((IN, INGREDIENTS, "IN"), (MIN, COMBINATIONS, "MIN"), (BN, BRANDS, "BN"), (DF, 100, "DF")):
        yield from ((first + n, tty, f"made-up {tty} {n}") for n in range(size))
    for n in range(GENERICS):
        yield from ((SCDC + n, "SCDC", f"component {n}"), (SCDC + n, "has_ingredient", f"{IN + n % INGREDIENTS}"))
    for product in chain(range(SCD, SCD + GENERICS), range(SBD, SBD + BRANDS)):
        n = product % 100_000
        tty = "SCD" if product < SBD else "SBD"
        yield from ((product, kind, f"made-up {kind} {n} 10 MG Oral Tablet") for kind in (tty, "PSN", "SY"))
        yield from ((product, "consists_of", f"{SCDC + n}"), (product, "has_dose_form", f"{DF + n % 100}"))
        if n % 5 == 0:
            yield product, "consists_of", f"{SCDC + n + 1}"
            yield SCD + n, "has_ingredients", f"{MIN + n // 5 % COMBINATIONS}"
        if tty == "SBD":
            yield from ((product, "tradename_of", f"{SCD + n}"), (SCD + n, "has_tradename", f"{product}"))
            yield product, "has_ingredient", f"{BN + n}"
        yield product, ":RXN_AVAILABLE_STRENGTH", "10 MG"
        yield from ((product, ":NDC", f"{product * 100 + package:011}") for package in range(12))


def _hash(n: int) -> int:
    return n * 2_654_435_761 % 12_999_983


# Each file has a size in bytes, a test for the kinds of fact that it holds, a line format, and a filler line.
_FILES: dict[str, tuple[int, Callable[[str], bool], str, Callable[[int], str]]] = {
    "RXNCONSO": (
        129_187_149,
        lambda kind: kind.isupper() and kind[0] != ":",
        "{0}|ENG||||||{0}||||RXNORM|{1}|{0}|{2}||N|4096|\n",
        lambda n: (
            f"{n // 3}|ENG||||||{_hash(n)}||{n}||MMSL|CD|{n}|made-up drug {_hash(n):x} {n % 500} MG tablet||N||\n"
        ),
    ),
    "RXNREL": (
        515_672_939,
        str.islower,
        "{2}||CUI|RO|{0}||CUI|{1}|||RXNORM|||||4096|\n",
        lambda n: f"|{n // 6}|AUI|RO||{_hash(n)}|AUI|has_inactive_ingredient|{n}||MTHSPL||||||\n",
    ),
    "RXNSAT": (
        544_898_285,
        lambda kind: kind[0] == ":",
        "{0}|||{0}|AUI|{0}|||{1}|RXNORM|{2}|N|4096|\n",
        lambda n: f"{n // 20}|||{n // 7}|AUI|{n // 7}-01|||SPL_SET_ID|MTHSPL|{_hash(n):08x}-{n:012x}|N||\n",
    ),
    "RXNSTY": (19_956_591, lambda kind: False, "", lambda n: f"{n}|T200|A1.3.3|Clinical Drug|||\n"),
}


def write_release(path: Path) -> int:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as release:
        for name, (size, belongs, layout, filler) in _FILES.items():
            fact_lines = (
                layout.format(rxcui, kind.lstrip(":"), text) for rxcui, kind, text in _facts() if belongs(kind)
            )
            lines = chain(fact_lines, map(filler, count()))
            with release.open(f"rrf/{name}.RRF", "w") as file:
                while size > 0:
                    size -= file.write("".join(islice(lines, 10_000)).encode())
        return sum(entry.file_size for entry in release.infolist())


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(str(write_release(Path(sys.argv[1]))))
