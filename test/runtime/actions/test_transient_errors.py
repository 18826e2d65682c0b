"""Tests which failures a job's result reports as transient, so that the job is retried."""

import pytest

pytestmark = pytest.mark.usefixtures("interpreted")

LOSES_ITS_CHECKPOINT = """
def transform(tables):
    rows = tables["people"].localCheckpoint()
    # This simulates a lost worker, whose blocks are gone.
    rows._jdf.queryExecution().logical().rdd().unpersist(True)
    return rows
"""

RAISES_UNAVAILABLE = """
from medallion_lake.errors import Unavailable

def fetch(context):
    raise Unavailable("The site answered 503.")
"""


def test_lost_workers_are_transient_even_with_redacted_messages_and_bad_data_is_not(project):
    project.add("bronze/people", {"people.csv": "name,age\nAnn,1\n"}, source_url="people.csv", pii_columns=["name"])
    project.add("silver/lost", {"transform.py": LOSES_ITS_CHECKPOINT}, source_datasets=["people"])
    project.add(
        "silver/wrong",
        {"transform.sql": "SELECT raise_error(name) IS NULL AS x FROM people"},
        source_datasets=["people"],
    )
    project.load("bronze/people")

    lost, wrong = project.run("silver/lost"), project.run("silver/wrong")
    assert lost.get("transient") == "workers", lost
    assert "left out" in lost["reason"]
    assert (wrong["status"], wrong.get("transient")) == ("failed", None)


def test_an_unavailable_error_from_a_fetch_script_is_transient(project):
    project.add("bronze/api", {"fetch.py": RAISES_UNAVAILABLE}, source_url="http://127.0.0.1:9/")
    result = project.run("bronze/api")
    assert (result["transient"], result["reason"]) == ("source", "The site answered 503.")
