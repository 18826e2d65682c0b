import json
import os
import re
from pathlib import Path

import pytest

from history_model import jan

pytestmark = pytest.mark.usefixtures("interpreted")


def pii_tagged_columns(project, path):
    return [field.name for field in project.table(path).schema if "pii" in field.metadata.get("comment", "")]


def test_pii_columns_are_tagged_and_their_values_appear_in_no_message_log_diff_or_report(project, caplog):
    schema = {
        "email": {"target_name": "email"},
        "born": {"target_name": "born", "type": "date"},
        "plan": {"target_name": "plan"},
    }
    rules = [
        {"name": "has_plan", "condition": "plan IS NOT NULL", "on_violation": "fail"},
        {"name": "once", "unique": ["email", "plan"], "on_violation": "fail"},
    ]
    project.add("bronze/people", source_url="a.csv", column_schema={"people": schema}, expectations=rules)
    gold = {"source_datasets": ["people"], "temporal_config": {"business_key": "email"}}
    project.add("gold/people", **gold, pii_columns=["Email"])

    def write_source(*rows):
        project.write("bronze/people", "a.csv", "\n".join(["email,born,plan", *rows]))

    write_source("ann@hidden,1971-01-01,free", "bob@hidden,,free")
    project.load("bronze/people", "gold/people")
    assert [pii_tagged_columns(project, f"{layer}/people") for layer in ("bronze", "gold")] == [["email"]] * 2
    assert len(project.log("gold/people")) == 1

    project.add("gold/people", **gold, pii_columns=["email", "bron"])
    assert 'pii_columns names "bron"' in project.refusal("gold/people")
    project.add("gold/people", **gold, pii_columns=["email", "born"])
    outputs = []
    for rows in (["ann@hidden,1971-01-01,"], ["ann@hidden,,free"] * 2, ["ann@hidden,hidden 1971,free"]):
        write_source(*rows)
        outputs.append(project.refusal("bronze/people"))
    assert '{"email":"***","born":"***"' in outputs[0]
    assert '{"email":"***","plan":"free"} is in 2 rows' in outputs[1]
    assert 'does not fit its type: {"born":"***"}' in outputs[2]
    project.write("bronze/people", "a.csv", "ann@hidden,1971-01-01,free")
    outputs.append(project.refusal("bronze/people"))

    write_source("ann@hidden,1971-01-02,paid", "ann@hidden,1971-01-02,free")
    project.load("bronze/people", date=jan(2))
    outputs.append(project.refusal("gold/people", date=jan(2)))
    assert "email=*** (2 rows, differing in plan)" in outputs[-1]
    for code in ("SELECT raise_error(email) IS NULL AS x FROM people", "SELECT emial FROM people"):
        project.add("silver/broken", {"transform.sql": code}, source_datasets=["bronze/people"])
        outputs.append(project.refusal("silver/broken", date=jan(2)))
    assert ("may hold a value of pii_columns" in outputs[-2], "emial" in outputs[-1]) == (True, True)

    write_source("ann@hidden,1971-01-02,paid", "cy@hidden,25/02/1971,free", "di@hidden,01/02/1971,free")
    outputs += project.load("bronze/people", date=jan(2))["warnings"]
    outputs += project.load("gold/people", date=jan(2), dry_run=True)["tables"][0]["examples"]
    assert "changed email=***: born *** -> ***, plan free -> paid" in outputs
    assert pii_tagged_columns(project, "gold/people") == ["email", "born"]
    assert "~ email=***\n    born: *** -> ***\n    plan: free -> paid" in project.lake("diff", "people")
    outputs += [
        project.lake("diff", "people", "--json"),
        project.lake("history", "people", "--key", "ann@hidden", "--json"),
    ]
    assert [(version["born"], version["plan"]) for version in json.loads(outputs[-1])] == [
        ("***", "free"),
        ("***", "paid"),
    ]
    project.lake("report")
    files = [
        project.warehouse / "report.html",
        Path(os.environ["LAKE_SPARK_LOG"]),
        *project.warehouse.glob("runs/*/*/*"),
    ]
    everything = "".join([*outputs, caplog.text, *(file.read_text() for file in files)])
    # A random id may contain the year by chance.
    everything = re.sub(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "<id>", everything)
    assert re.findall(r".{0,80}(?:@hidden|-1971|1971-|/1971).{0,80}", everything) == []
