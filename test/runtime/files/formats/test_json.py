import json
import random

import pytest

from medallion_lake.errors import LakeError
from runtime.files.formats import json_lines, json_values, objects, text
from runtime.files.formats.detect import read_file
from runtime.files.formats.reader import ReadContext
from source_files import column, member, read, settings

OBJECTS = [{"code": "007", "n": 1.5, "tags": {"b": [1, None], "a": "é"}}, {"code": "", "n": None, "tags": True}]
ROWS = [["code", "n", "tags"], ["007", "1.5", '{"a":"é","b":[1,null]}'], ["", None, "true"]]
LINES = "".join(json.dumps(item) + "\n" for item in OBJECTS)

SAVED_AS = {
    "lines": LINES,
    "lines from Windows": ("\n" + LINES.replace("\n", "\r\n\r\n")).encode("utf-8-sig"),
    "lines with commas": LINES.replace("\n", ",\n"),
    "array": json.dumps(OBJECTS),
    "array from PowerShell": json.dumps(OBJECTS, indent=4, ensure_ascii=False).replace("\n", "\r\n").encode("utf-16"),
    "array in Windows-1252": json.dumps(OBJECTS, ensure_ascii=False).encode("cp1252"),
    "array with a last comma": json.dumps(OBJECTS, indent=1).replace("\n]", ",\n]"),
    "sorted keys": json.dumps(OBJECTS, sort_keys=True),
    "an array a page": "\n".join(json.dumps([item]) for item in OBJECTS),
    "objects from jq": "\n".join(json.dumps(item, indent=2) for item in OBJECTS),
    "objects run together": "".join(map(json.dumps, OBJECTS)),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_ordinary_ways_to_save_json_give_the_same_rows(content):
    assert read(content) == ROWS


def test_numbers_keep_their_digits():
    assert read('[{"a": 12345678901234567890.10, "b": [1.10]}]')[1] == ["12345678901234567890.10", "[1.10]"]


def test_a_bad_line_does_not_affect_other_lines():
    bad = ['{"a": 1', "[1]", '{"a": 1, "a": 2}', '{"a": "\\ud83d"}', "[" * 5000]
    header, *problems, last = read("\n".join([*bad, '{"a": "ok"}']))
    assert (header, last) == (["a"], ["ok"])
    assert [(line, problem.split(" (")[0]) for line, problem in problems] == [
        (1, "is not JSON"),
        (2, "is not a JSON object"),
        (3, "has a key twice, with different values"),
        (4, "has half of a surrogate pair, which is not text"),
        (5, "is not JSON"),
    ]


@pytest.mark.parametrize(("block", "cells", "titles"), [(1 << 20, 1 << 20, []), (900, 20, []), (4000, 500, ["b.c"])])
def test_the_fast_path_does_not_change_the_result(monkeypatch, block, cells, titles):
    rng = random.Random(block)
    texts = ["", "x", "é😀", ": ", ", }", r"\"", r"\\", r"\\\"", r"\u00e9\n\/", r"\ud83d\ude00", "\t", "null", "1"]
    valid = [*(f'"{a}{b}"' for a in texts for b in texts), *["0", "-1.50", "1E+5", "true", "false", "null"] * 20]
    valid += ["9223372036854775807", "9223372036854775808", "-123456789012345678", "1" * 30] * 5
    unusual = ["01", "1.", "NaN", "nul", r'"\ud83d"', r'"\ude00"', r'"\x"', '"', '{"c": 1}', "[1, 2]", " 1 ", "1,", ""]

    def line(number):
        keys = rng.sample(["a", "b", "A", "", r"\u0061", r"q\"", "é", f"late {number // 300}"], rng.randrange(6))
        pairs = (
            f'"{key}":{rng.choice(["", " "])}{rng.choice(unusual if rng.random() < 0.03 else valid)}' for key in keys
        )
        return rng.choice([*["{%s}"] * 20, " {%s},", "{%s", "%.0s"]) % rng.choice([",", ", "]).join(pairs)

    def rows():
        reading = ReadContext(member(content, "a.jsonl"), settings(), list(map(column, titles)), str)
        batches = list(read_file(reading))
        found = [
            (origin, {key: cell for key, cell in row.items() if cell is not None})
            for batch in batches
            for origin, row in zip(batch.origin.to_pylist(), batch.cells.to_pylist() or [{}] * len(batch), strict=True)
        ]
        return found, batches[-1].cells.column_names, batches[-1].kinds, batches[-1].exact

    content, parsed, add = "\n".join(map(line, range(2000))), [], objects.ObjectBatcher.add
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", block)
    monkeypatch.setattr(objects, "_MAX_CELLS", cells)
    monkeypatch.setattr(objects.ObjectBatcher, "add", lambda self, item: parsed.append(add(self, item)))
    fast = rows()
    assert len(parsed) < len(fast[0]) * 0.7
    monkeypatch.setattr(json_lines, "_FLAT", "^never")
    assert rows() == fast


def test_rows_under_a_key_need_records_key():
    content = json.dumps({"meta": {"n": 2}, "data": {"items": OBJECTS}, "next": None})
    with pytest.raises(LakeError, match=r'Set "records_key": "data\.items"'):
        read(content)
    assert read(content, records_key="data.items") == ROWS
    with pytest.raises(LakeError, match='has no array under "rows"'):
        read(content, records_key="rows")
    assert len(read(content, format="jsonl")) == len(read(content, titles=["meta"])) == 2


@pytest.mark.parametrize("records", [2, 3, 5000])
@pytest.mark.parametrize(("opening", "closing"), [("", ""), ("\n", "\n")])
def test_a_document_with_one_record_on_each_line_is_not_json_lines(records, opening, closing):
    lines = ",\n".join(json.dumps({"id": n}) for n in range(records))
    content = f'{{"count": {records}, "rows": [{opening}{lines}{closing}]}}\n'
    with pytest.raises(LakeError, match='Set "records_key": "rows"'):
        read(content)
    assert read(content, records_key="rows")[1:] == [[str(n)] for n in range(records)]


@pytest.mark.parametrize("first", ['{"a": [', '{"a":', '{"a": "x'])
def test_json_lines_whose_first_is_cut_short_stay_lines(first):
    assert read("\n".join([first, *['{"a": "ok"}'] * 3]))[2:] == [["ok"]] * 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(OBJECTS, indent=1)[:-1], "not valid JSON at line 18 .* cut off"),
        (json.dumps(OBJECTS)[:30], "not valid JSON at line 1"),
        ('{"error": "Too Many Requests"}', "is an error message, not data"),
        (json.dumps([{str(n): 1} for n in range(2001)]), "over 2,000 different keys"),
    ],
    ids=["no end", "cut off", "error", "keys"],
)
def test_a_broken_document_is_rejected_entirely(content, message):
    with pytest.raises(LakeError, match=message):
        read(content)


def test_a_value_may_end_anywhere_in_a_block(monkeypatch):
    rng = random.Random(1)
    values = [None, True, -1.5e-7, 123456, 'é"\\\n😀', [], {"x": [False]}]
    content = json.dumps({"n": 123456789, "rows": [{"a": rng.choice(values)} for _ in range(300)]}, indent=1)
    whole = read(content, records_key="rows")
    monkeypatch.setattr(json_values, "BLOCK_CHARACTERS", 3)
    assert read(content, records_key="rows") == whole
    assert len(whole) == 301


def test_a_table_in_any_shape_of_an_api_reads_back_the_same():
    rng = random.Random(16)
    for _ in range(40):
        names = rng.sample(["code", "name", "Unit Price", "é", "region"], rng.randint(2, 4))
        values = ["01", "North", 'a "b"', "[", 12, -1.5, None, True]
        table = [[f"k{n}", *(rng.choice(values) for _ in names[1:])] for n in range(rng.randint(2, 30))]
        objects = [dict(zip(names, row, strict=True)) for row in table]
        texts = [
            [value if value is None or isinstance(value, str) else json.dumps(value) for value in row] for row in table
        ]
        fields = rng.choice([names, [{"id": name, "type": "text"} for name in names]])
        features = [{"type": "Feature", "properties": item} for item in objects]
        for document, keys, extra in [
            ([names, *table], {}, None),
            (table, {"header": False, "titles": names}, None),
            ({"fields": fields, "data": table}, {}, None),
            ({"data": table, "columns": fields, "next": None}, {}, None),
            ({"result": {"rows": table, "cols": fields}}, {}, None),
            ({"meta": {"n": fields}, "all": table}, {"records_key": "all", "fields_key": "meta.n"}, None),
            ({row[0]: item for row, item in zip(table, objects, strict=True)}, {}, "key"),
            (
                {"by_id": {row[0]: item for row, item in zip(table, objects, strict=True)}},
                {"records_key": "by_id"},
                "key",
            ),
            ({"type": "FeatureCollection", "features": features}, {}, "type"),
        ]:
            content = json.dumps(document, indent=rng.choice([None, 0, 2]), ensure_ascii=rng.random() < 0.5)
            first = {None: lambda row: [], "key": lambda row: row[:1], "type": lambda row: ["Feature"]}[extra]
            assert read(content, **keys) == [
                [extra, *names] if extra else names,
                *(first(row) + row for row in texts),
            ], content


def test_a_column_may_be_a_path_and_an_array_of_the_wrong_width_does_not_affect_other_rows():
    content = '[{"id": 1, "p": {"mag": 2.5, "at": {"x": 3}}}, {"id": 2, "p": null}, {"id": 3, "p.mag": 4}]'
    assert read(content, ["id", "p.mag", "p.at.x"]) == [
        ["id", "p.mag", "p.at.x"],
        ["1", "2.5", "3"],
        ["2", None, None],
        ["3", "4", None],
    ]
    assert read('[["a", "b"],\n[1],\n[1, 2]]') == [["a", "b"], (2, "is not an array of 2 values"), ["1", "2"]]
    with pytest.raises(LakeError, match=r"nothing names their columns\. Set fields_key"):
        read("[[1, 2], [3, 4]]")


def test_an_object_of_unlike_objects_is_one_row_with_a_warning():
    warnings = []
    assert read('{"a": {"x": 1}, "b": {"y": 2}}', warnings=warnings) == [["a", "b"], ['{"x":1}', '{"y":2}']]
    assert warnings == ['a was read as one row. If it holds rows keyed by id, set "records_key": "$".']
    assert read('{"a": {"x": 1}, "b": {"x": 2, "y": 3}}')[1:] == [["a", "1", None], ["b", "2", "3"]]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ('["a", "b"]\n["x", 1]\n["y", null]', {"name": "a.jsonl"}),
        ('[{"page": 1}, [{"a": "x", "b": 1}, {"a": "y"}]]', {}),
        ('{"values": [["a", "b"], ["x", 1], ["y"]]}', {"short_rows": True}),
        (
            '{"meta": {"view": {"by": [{}], "columns": [{"name": "a"}, "b"]}}, "data": [["x", 1], ["y", null]]}',
            {},
        ),
    ],
    ids=["arrays on lines", "after the paging", "short arrays", "fields in the metadata"],
)
def test_further_shapes_of_apis(content, keys):
    assert read(content, **keys) == [["a", "b"], ["x", "1"], ["y", None]]


def test_the_suggested_records_key_is_the_one_that_holds_the_rows():
    with pytest.raises(LakeError, match='Set "records_key": "items"'):
        read('{"links": [{"to": 1}], "items": [{"a": 1, "data": [[1]], "results": [{}]}]}')
    warnings = []
    read('{"status": "ok", "by_id": {"a": {"x": 1}, "b": {"x": 2}}}', warnings=warnings)
    assert warnings[0].endswith('set "records_key": "by_id".')
