import pytest

from medallion_lake.errors import LakeError
from runtime.files.headers import match_header_names, snake_case
from source_files import column


def test_headers_become_snake_case():
    names = {
        "Item Code": "item_code",
        "classId": "class_id",
        "NDC11": "ndc11",
        "HTTPStatus": "http_status",
        " Price (€) ": "price",
        "Größe": "grosse",
        "IDs": "ids",
        "Район": "район",
    }
    assert {header: snake_case(header) for header in names} == names


def test_columns_match_whatever_their_order_case_and_spacing():
    columns = [column("Item Code"), column("Price", headers=["Price", "Cost"]), column("Price %"), column("Note")]
    assert match_header_names(["COST", "price%", "item_code"], columns, "a") == ["item_code", "COST", "price%", None]
    assert match_header_names(["name", "Name"], [column("Name"), column("name")], "a") == ["Name", "name"]


def test_a_duplicate_header_name_is_accepted_only_if_each_has_a_column():
    header = ["Name", "Name (2)"]
    assert match_header_names(header, [column("Name (2)"), column("Name")], "a") == ["Name (2)", "Name"]
    with pytest.raises(LakeError, match='2 columns that could be "Name"'):
        match_header_names(header, [column("Name")], "a")
