import json

import pytest

from history_model import jan
from medallion_lake.errors import LakeError
from medallion_lake.history.reserved_names import replacement_names, require_unreserved


def config_in_message(message):
    """Returns the config that an error message suggests."""
    return json.loads("{" + message[message.index('"renamed_columns"') :].splitlines()[0] + "}")


def test_each_reserved_name_gets_an_unused_replacement():
    assert replacement_names(["Status", "updated_at", "_change_type"], ["source_status", "SOURCE_STATUS_2"]) == {
        "Status": "source_status_3",
        "updated_at": "source_updated_at",
        "_change_type": "source_change_type",
    }


def test_the_error_suggests_one_setting_with_all_clashes_and_the_existing_renames():
    with pytest.raises(LakeError, match=r'"status" clashes .*, and so does "run_id"') as raised:
        require_unreserved(["id", "status", "run_id"], [], {"code": "id"})
    renames = {"code": "id", "status": "source_status", "run_id": "source_run_id"}
    assert config_in_message(str(raised.value)) == {"renamed_columns": renames}


@pytest.mark.usefixtures("interpreted")
def test_the_suggested_setting_lets_the_history_load_and_rebuild(project):
    def load(day, row):
        source = project.write("bronze/a", "a.csv", f"run_id,status,active_from\n{row}")
        project.load("bronze/a", date=jan(day), source=source)

    project.add("bronze/a", source_url="a.csv", skip_lines=0)
    project.add("gold/a", source_datasets=["bronze/a"], temporal_config={"business_key": "run_id"})
    load(1, "7,open,May")
    suggested = config_in_message(project.refusal("gold/a", date=jan(1)))
    project.add("gold/a", source_datasets=["bronze/a"], temporal_config={"business_key": "run_id", **suggested})
    project.load("gold/a", date=jan(1))
    load(2, "7,done,May")
    project.load("gold/a", date=jan(2))
    assert project.backfill("gold/a")["gold/a"]["status"] == "succeeded"
    assert sorted(project.rows("gold/a", "source_run_id", "source_status", "source_active_from", "status")) == [
        ("7", "done", "May", "current"),
        ("7", "open", "May", "historical"),
    ]
