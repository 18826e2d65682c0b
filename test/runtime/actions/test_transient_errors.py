"""Which failures a job's result marks as worth another try."""

import pytest

pytestmark = pytest.mark.usefixtures("interpreted")

LOSES_ITS_CHECKPOINT = """
def transform(tables):
    rows = tables["people"].localCheckpoint()
    # What the loss of a worker does to the blocks that it held.
    rows._jdf.queryExecution().logical().rdd().unpersist(True)
    return rows
"""

REFUSED = """
from medallion_lake.errors import Unavailable

def fetch(context):
    raise Unavailable("The site answered 503.")
"""


def test_lost_workers_are_transient_even_where_messages_are_hidden_and_wrong_data_is_not(project):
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


def test_a_publishers_refusal_is_transient_through_a_fetch_script(project):
    project.add("bronze/api", {"fetch.py": REFUSED}, source_url="http://127.0.0.1:9/")
    result = project.run("bronze/api")
    assert (result["transient"], result["reason"]) == ("source", "The site answered 503.")
