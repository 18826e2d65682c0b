"""Loads the FDA's complete NDC directory of December 2015 through the real CLI."""

import json

import pytest

from fda_files import directory_zip, listing, real_directory
from history_model import OPEN, jan
from lake_project import CHECKOUT, REAL_DATA, LakeProject

pytestmark = pytest.mark.slow


@pytest.mark.skipif(not REAL_DATA.exists(), reason="the real data is not beside the checkout")
@pytest.mark.release
def test_the_real_directory_of_2015_and_an_edited_second_date(tmp_path, publisher):
    fda = LakeProject(None, CHECKOUT, tmp_path)

    def load(date, rows):
        directory = publisher.serve("/ndctext.zip", directory_zip(rows, rows))
        sources = ["--source", f"fda-cder={directory}", "--source", f"fda-nsde={REAL_DATA}/fda/nsde-4-rows.csv"]
        return json.loads(fda.lake("run", "fda-cder", "fda-nsde", "--date", date, "--json", *sources))["datasets"][-1]

    def query(sql):
        return [tuple(row.values()) for row in json.loads(fda.lake("query", sql, "--format", "json"))]

    rows = real_directory()
    codes = {row["ELEVEN_DIGIT_NDC"] for row in rows}
    assert len(codes) == 103_792
    load(jan(1), rows)
    current = query("SELECT ndc_11 FROM pp_dw_gold.fda_all_ndcs WHERE status = 'current' ORDER BY 1")
    assert [code for (code,) in current] == sorted(codes | {"00085037002", "00093171201", "00220008541", "63629329201"})

    removed, edited, *others = rows
    second = [*others, edited | {"LABELERNAME": "Edited"}, listing("99901-101-30", "Added", LABELERNAME="Added")]
    result = load(jan(5), second[::-1])
    assert [result[count] for count in ("new", "changed", "expired")] == [1, 1, 1]
    assert query(f"""SELECT ndc_11, labeler_name, active_from, active_to FROM pp_dw_gold.fda_all_ndcs
        WHERE active_from = DATE '{jan(5)}' OR active_to = DATE '{jan(4)}' ORDER BY 1, 3""") == [
        (removed["ELEVEN_DIGIT_NDC"], removed["LABELERNAME"], jan(1), jan(4)),
        (edited["ELEVEN_DIGIT_NDC"], edited["LABELERNAME"], jan(1), jan(4)),
        (edited["ELEVEN_DIGIT_NDC"], "Edited", jan(5), OPEN),
        ("99901010130", "Added", jan(5), OPEN),
    ]
