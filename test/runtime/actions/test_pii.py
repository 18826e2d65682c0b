import json
import os
import re
from pathlib import Path

import pytest

from history_model import jan

pytestmark = pytest.mark.usefixtures("interpreted")


def marked(project, path):
    return [field.name for field in project.table(path).schema if "pii" in field.metadata.get("comment", "")]


def test_its_columns_are_marked_and_no_message_log_diff_or_report_has_a_value(project, caplog):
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

    def give(*rows):
        project.write("bronze/people", "a.csv", "\n".join(["email,born,plan", *rows]))

    give("ann@hidden,1971-01-01,free", "bob@hidden,,free")
    project.load("bronze/people", "gold/people")
    assert [marked(project, f"{layer}/people") for layer in ("bronze", "gold")] == [["email"]] * 2
    assert len(project.log("gold/people")) == 1

    project.add("gold/people", **gold, pii_columns=["email", "bron"])
    assert 'pii_columns names "bron"' in project.refusal("gold/people")
    project.add("gold/people", **gold, pii_columns=["email", "born"])
    said = []
    for rows in (["ann@hidden,1971-01-01,"], ["ann@hidden,,free"] * 2, ["ann@hidden,hidden 1971,free"]):
        give(*rows)
        said.append(project.refusal("bronze/people"))
    assert '{"email":"***","born":"***"' in said[0]
    assert '{"email":"***","plan":"free"} is in 2 rows' in said[1]
    assert 'does not fit its type: {"born":"***"}' in said[2]
    project.write("bronze/people", "a.csv", "ann@hidden,1971-01-01,free")
    said.append(project.refusal("bronze/people"))

    give("ann@hidden,1971-01-02,paid", "ann@hidden,1971-01-02,free")
    project.load("bronze/people", date=jan(2))
    said.append(project.refusal("gold/people", date=jan(2)))
    assert "email=*** (2 rows, differing in plan)" in said[-1]
    for code in ("SELECT raise_error(email) IS NULL AS x FROM people", "SELECT emial FROM people"):
        project.add("silver/broken", {"transform.sql": code}, source_datasets=["bronze/people"])
        said.append(project.refusal("silver/broken", date=jan(2)))
    assert ("may hold a value of pii_columns" in said[-2], "emial" in said[-1]) == (True, True)

    give("ann@hidden,1971-01-02,paid", "cy@hidden,25/02/1971,free", "di@hidden,01/02/1971,free")
    said += project.load("bronze/people", date=jan(2))["warnings"]
    said += project.load("gold/people", date=jan(2), dry_run=True)["tables"][0]["examples"]
    assert "changed email=***: born *** -> ***, plan free -> paid" in said
    assert marked(project, "gold/people") == ["email", "born"]
    assert "~ email=***\n    born: *** -> ***\n    plan: free -> paid" in project.lake("diff", "people")
    said += [
        project.lake("diff", "people", "--json"),
        project.lake("history", "people", "--key", "ann@hidden", "--json"),
    ]
    assert [(each["born"], each["plan"]) for each in json.loads(said[-1])] == [("***", "free"), ("***", "paid")]
    project.lake("report")
    files = [
        project.warehouse / "report.html",
        Path(os.environ["LAKE_SPARK_LOG"]),
        *project.warehouse.glob("runs/*/*/*"),
    ]
    everything = "".join([*said, caplog.text, *(file.read_text() for file in files)])
    # A random id may contain the year by chance.
    everything = re.sub(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "<id>", everything)
    assert re.findall(r".{0,80}(?:@hidden|-1971|1971-|/1971).{0,80}", everything) == []
