import json
import random
from xml.sax.saxutils import escape, quoteattr

import pytest

from medallion_lake.errors import LakeError
from runtime.files.formats import xml_file
from source_files import read

TEXTS = ["007", "A & B", "<C>", "Société", 'say "x"', "1.50", "two\nlines"]


def test_a_table_in_any_layout_reads_back_the_same(monkeypatch):
    rng = random.Random(16)
    for _ in range(150):
        monkeypatch.setattr(xml_file, "_BLOCK_CHARACTERS", rng.choice([300, 1 << 16]))
        groups = [[[rng.choice(TEXTS) for _ in "abc"] for _ in range(rng.randint(2, 4))] for _ in range(3)]
        attributes, p = rng.randint(0, 3), rng.choice(["", "x:"])
        gap = rng.choice(["", "\n", "\r\n\t", "<!-- note -->"])
        format_text = rng.choice([escape, "<![CDATA[{}]]>".format])

        def record(cells, attributes=attributes, p=p, gap=gap, format_text=format_text):
            pairs = list(zip("abc", cells, strict=True))
            children = gap.join(f"<{p}{name}>{format_text(text)}</{p}{name}>" for name, text in pairs[attributes:])
            attribute_text = "".join(f" {name}={quoteattr(text)}" for name, text in pairs[:attributes])
            return f"<{p}row{attribute_text}>{gap}{children}{gap}</{p}row>"

        body = gap.join(f'<{p}day n="{n}">{gap.join(map(record, rows))}</{p}day>' for n, rows in enumerate(groups))
        encoding = rng.choice(["utf-8", "UTF-16", "ISO-8859-1", "windows-1252", "cp850"])
        content = (
            f'<?xml version="1.0" encoding="{encoding}"?>{gap}<{p}all xmlns="urn:a" xmlns:x="urn:b">{body}</{p}all>'
        )
        key = rng.choice([None, "row", "x:row", "day/row"])
        assert read(content.encode(encoding), records_key=key) == [
            ["n", "a", "b", "c"],
            *([str(n), *row] for n, rows in enumerate(groups) for row in rows),
        ], content


def test_nested_and_repeated_elements_become_json_and_names_do_not_collide():
    content = """<all id="top" xmlns:o="urn:o" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
        <row id="1" name="a"><name>b</name><o:name>c</o:name><tag>x</tag><tag>y</tag><sum unit="€">5</sum></row>
        <row id="2"><name xsi:nil="true"/></row></all>"""
    header, first, second = read(content, records_key="row")
    assert dict(zip(header, first, strict=True)) == {
        "all@id": "top",
        "id": "1",
        "@name": "a",
        "name": "b",
        "o:name": "c",
        "tag": '["x","y"]',
        "sum": json.dumps({"#text": "5", "unit": "€"}, ensure_ascii=False, separators=(",", ":")),
    }
    assert second == ["top", "2", *[None] * 5]
    header, first, _ = read(content, ["sum.unit", "sum.#text"], records_key="row")
    assert (header[-2:], first[-2:]) == (["sum.unit", "sum.#text"], ["€", "5"])
    assert read("<all><row><sum>6</sum></row></all>", ["sum.#text"], records_key="row") == [["sum.#text"], ["6"]]


def test_an_entity_is_a_short_text_or_is_refused(tmp_path, publisher):
    def document(declarations, outside=""):
        return f"<!DOCTYPE all {outside} [{declarations}]><all><row><a>&e;</a></row><row><a>x</a></row></all>"

    assert read(document('<!ENTITY e "caf&#233;">'))[1] == ["café"]
    (tmp_path / "own.dtd").write_text('<!ENTITY e "private">')
    url = publisher.serve("/own.dtd", b'<!ENTITY e "private">')
    for content in [
        document(f'<!ENTITY e SYSTEM "{(tmp_path / "own.dtd").as_uri()}">'),
        document(f'<!ENTITY e SYSTEM "{url}">'),
        document(f'<!ENTITY % p SYSTEM "{url}"> %p;'),
        document("", f'SYSTEM "{url}"'),
        document("", f'SYSTEM "{url}"').replace("<a>&e;</a>", '<a b="&e;"/>'),
        document('<!ENTITY d "dd"><!ENTITY e "&d;&d;">'),
        document('<!ENTITY d "dd"><!ENTITY e "&#38;d;&#38;d;">'),
        document(f'<!ENTITY e "{"x" * 5000}">'),
    ]:
        with pytest.raises(LakeError, match="entity"):
            read(content)
    assert publisher.requests == []


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("<all><row a='1'/>\n<row a='2'/>", {}, "not valid XML at line 2 .* cut off"),
        ("<all><row a='1'/></all>", {}, "No element repeats .* Set records_key"),
        ("<all><row a='1'/></all>", {"records_key": "item"}, 'has no element "item"'),
        ("<all>" + "<a>" * 500, {}, "nested more than 100 levels deep"),
        ('<?xml version="1.0" encoding="klingon"?><all/>', {}, "is not an encoding"),
        ("<all><row>" + "x" * (17 << 20), {"records_key": "row"}, "has a record of more than"),
    ],
    ids=["cut off", "one", "absent", "deep", "encoding", "long"],
)
def test_a_broken_document_is_rejected_entirely(content, keys, message):
    with pytest.raises(LakeError, match=message):
        read(content, **keys)


def test_a_header_in_angle_brackets_is_not_xml():
    assert read("<TICKER>,<DATE>\nAAA,20260102") == [["<TICKER>", "<DATE>"], ["AAA", "20260102"]]


def test_the_record_is_found_among_elements_of_one_name_and_above_its_named_fields():
    cubes = "<all><c><c day='1'><c rate='2'/><c rate='3'/></c></c></all>"
    warnings = []
    assert read(cubes) == [["day", "rate"], ["1", "2"], ["1", "3"]]
    assert len(read(cubes, warnings=warnings, records_key="c")) == 2 and '"c/c"' in warnings[0]
    assert len(read("<all>" + "<row><f name='a'>1</f><f name='b'>2</f></row>" * 3 + "</all>")) == 1 + 3
