"""Builds FDA's product and package files from rows that set only the fields that a test needs."""

import csv
import gzip

from lake_project import CHECKOUT, REAL_DATA
from publisher import zipped

SAMPLE = CHECKOUT / "datasets/bronze/fda-cder/sample/2026-01-05"


def directory_zip(products, packages):
    def text(name, rows):
        header = (SAMPLE / name).read_text().splitlines()[0].split("\t")
        lines = [header, *([row.get(column, "") for column in header] for row in rows)]
        return "".join("\t".join(line) + "\r\n" for line in lines).encode("cp1252", "replace")

    return zipped({"product.txt": text("product.txt", products), "package.txt": text("package.txt", packages)})


def real_directory():
    """Returns the packages of December 2015, each with its product's fields."""
    with gzip.open(REAL_DATA / "fda/directory-2015-12.tsv.gz", "rt", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    for number, row in enumerate(rows):
        first, second, _ = map(int, row["FORMAT"].split("-"))
        product = f"{row['NDC'][:first]}-{row['NDC'][first : first + second]}"
        code = f"{product}-{row['NDC'][first + second :]}"
        row |= {
            "PRODUCTID": f"{product}_{number}",
            "PRODUCTNDC": product,
            "NDCPACKAGECODE": code,
            "NDC_EXCLUDE_FLAG": "N",
        }
    return rows


def listing(code, name, document="doc", **fields):
    product = code.rpartition("-")[0]
    return {
        "PRODUCTID": f"{product}_{document}",
        "PRODUCTNDC": product,
        "NDCPACKAGECODE": code,
        "PROPRIETARYNAME": name,
        "NDC_EXCLUDE_FLAG": "N",
        **fields,
    }
