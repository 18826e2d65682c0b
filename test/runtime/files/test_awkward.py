"""Loads made-up files in the awkward shapes that publishers use, both with `lake add` and without any config."""

import json
from pathlib import Path

import pytest

from medallion_lake.errors import LakeError
from runtime.files.headers import snake_case
from source_files import read

FILES = Path(__file__).parent / "awkward"
# The number of rows, and some columns' first values.
EXPECTED = {
    "thousands-point.csv": (4, {"fechamento": ["130834", "131475", "132508", "131955"]}),
    "header-block.csv": (
        7,
        {"series_name": ["2025-01-02"], "rate_one_year": ["4.17", "4.18", "4.17", "4.19", "4.16", None]},
    ),
    "legal-footer.csv": (3, {"ticker": ["AAA", "BBB", "CCC"]}),
    "features-one-a-line.json": (250, {"id": [f"q{n}" for n in range(250)], "place": ["Site 0"]}),
    "rows-as-arrays.json": (2, {"name": ["North"], "people": ["5024279"], "region": ["01", "02"]}),
    "fields-and-data.json": (2, {"id": ["101"], "name": ["First Company"], "market": ["East", None]}),
    "keyed-object.json": (3, {"key": ["0", "1", "2"], "id": ["101"], "code": ["AAA"]}),
    "shift-jis.csv": (15, {"region": ["北海道"], "region_kana": ["ﾎｯｶｲﾄﾞｳ"]}),
    "commas-in-tab-file.tsv": (3, {"freq_unit_area_period": ["A,PC,AA"]}),
    "attributes.xml": (4, {"date": ["2025-03-19"] * 2 + ["2025-03-20"], "code": ["AAA", "BBB"]}),
    "elements.xml": (
        2,
        {
            "uid": ["007", "012"],
            "name": ["Société A & B", "C <Holdings>"],
            "aliases": ['{"alias":["SAB","A et B"]}', None],
        },
    ),
    "fixed-width.txt": (3, {"column_1": ["AA000011604"], "column_4": ["NORTH FIELD", "SOUTH  BAY AIRPORT", None]}),
    "id-lists-and-thousands.csv": (3, {"county_ids": ["23,12,53", "7", "5,9"], "acres": ["4,136", "20", "963,309"]}),
}
# Without column_schema, every column is text, so these results differ.
UNTYPED = {
    "thousands-point.csv": (4, {"fechamento": ["130.834"]}),
    "header-block.csv": "Set skip_rows_after_header to 4",
}


def loaded(project, columns):
    rows = project.table("bronze/a")
    cells = rows.selectExpr(*(f"string(`{name}`)" for name in columns)).collect()
    return len(cells), {name: [row[name] for row in cells[: len(values)]] for name, values in columns.items()}


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("name", EXPECTED)
def test_lake_add_writes_a_config_that_loads_the_right_rows(project, name):
    project.folder.mkdir()
    project.lake("add", FILES / name, "--name", "a")
    result = project.load("bronze/a")
    assert loaded(project, EXPECTED[name][1]) == EXPECTED[name]
    assert ["footer" in text for text in result["warnings"] if "title" not in text] == (
        [True] if "footer" in name else []
    )
    if name.startswith("features"):
        config = json.loads((project.folder / "datasets/bronze/a/config.json").read_text())
        assert config["column_schema"]["a"]["properties.mag"]["target_name"] == "mag"


@pytest.mark.parametrize("name", EXPECTED)
def test_without_column_schema_the_rows_are_the_same_or_a_key_is_named(name):
    expected = UNTYPED.get(name, EXPECTED[name])
    if isinstance(expected, str):
        with pytest.raises(LakeError, match=expected):
            read((FILES / name).read_bytes(), name=name)
        return
    header, *rows = read((FILES / name).read_bytes(), name=name)
    columns = dict(zip(map(snake_case, header), zip(*rows, strict=True), strict=True))
    assert (len(rows), {key: [*columns[key][: len(values)]] for key, values in expected[1].items()}) == expected


@pytest.mark.usefixtures("interpreted")
def test_a_workbooks_text_among_numbers_loads_in_the_sheets_notation(project):
    project.folder.mkdir()
    project.lake("add", FILES / "text-among-numbers.xlsx", "--name", "a")
    project.load("bronze/a")
    assert project.rows("bronze/a", "item_code", "units") == [("001", 1200), ("002", 15), ("003", 7), ("004", 42)]


@pytest.mark.usefixtures("interpreted")
def test_id_lists_do_not_stop_a_column_of_thousands_from_loading(project):
    columns = {"county_ids": {"target_name": "county_ids"}, "acres": {"target_name": "acres", "type": "long"}}
    project.add("bronze/a", source_url=str(FILES / "id-lists-and-thousands.csv"), column_schema={"a": columns})
    project.load("bronze/a")
    assert sorted(project.rows("bronze/a", "acres")) == [(20,), (4136,), (963309,)]


@pytest.mark.usefixtures("interpreted")
def test_an_archive_with_an_empty_day_gives_the_other_days_keys_to_the_history(project):
    archive = FILES / "archive-with-an-empty-day"
    project.folder.mkdir()
    project.lake("add", "--files", archive, "--key", "id", "--name", "a")
    project.backfill("bronze/a", {file.stem[2:]: file for file in sorted(archive.iterdir())}, skip_failed=True)
    rows = project.rows("gold/a", "id", "active_to")
    assert [(key, str(end)) for key, end in rows] == [(1, "2026-01-02"), (2, "2026-01-02"), (3, "9999-12-31")]
