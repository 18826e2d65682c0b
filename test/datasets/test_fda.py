import pytest

from fda_files import directory_zip, listing
from lake_project import CHECKOUT, REAL_DATA, LakeProject

NSDE_HEADER = (
    "Item Code,NDC11,Proprietary Name,Dosage Form,Marketing Category,Application Number or Citation,Product Type,"
    "Marketing Start Date,Marketing End Date,Billing Unit,Inactivation Date,Reactivation Date"
)
needs_real_data = pytest.mark.skipif(not REAL_DATA.exists(), reason="the real data is not beside the checkout")


@pytest.fixture
def fda(spark, tmp_path):
    return LakeProject(spark, CHECKOUT, tmp_path / "warehouse")


def test_the_silver_rules_do_not_depend_on_row_order(fda, publisher):
    listed = [
        listing("0019-9450-02", "4-4-2", DOSAGEFORMNAME="TABLET", LABELERNAME="Children\u2019s"),
        listing("24979-238-07", '"5-3-2'),
        listing("15499-1234-a", "letters"),
        listing("11111-111-11", "excluded", NDC_EXCLUDE_FLAG="E"),
        listing("49799-0001-1", "older", STARTMARKETINGDATE="20100101"),
        listing("49799-001-01", "newer", STARTMARKETINGDATE="20150101"),
        listing("22222-222-22", "tie a", "one"),
        listing("22222-222-22", "tie b", "two"),
        listing("123456-1234-12", "too long"),
    ]
    nsde = [
        "0019-9450-02,00019945002,From NSDE,,NDA,NDA1,,19000101,,EA,,",
        "33333-333-33,33333033333,ended,,,,,20100101,20120101,,,",
        "33333-333-33,33333033333,on sale,,,,,20100101,,,,",
        "8888-123456,,a device,,,,,,,,,",
    ]
    orphans = [listing("44444-444-44", "no package")], [listing("55555-555-55", "no product")]
    for order in (list, reversed):
        directory = directory_zip(order(listed + orphans[0]), order(listed + orphans[1]))
        fda.load("bronze/fda-cder", source=publisher.serve("/ndctext.zip", directory))
        fda.load(
            "bronze/fda-nsde", source=publisher.serve("/nsde.csv", "\n".join([NSDE_HEADER, *order(nsde)]).encode())
        )
        assert fda.load("silver/fda-all-ndc")["tables"][0]["quarantined"] == 1
        columns = ("ndc_11", "proprietary_name", "dosage_form", "labeler_name", "spl_id", "nsde_flag")
        assert fda.rows("silver/fda-all-ndc", *columns) == [
            ("00019945002", "From NSDE", "TABLET", "Children\u2019s", "doc", True),
            ("1549912340a", "letters", None, None, "doc", False),
            ("22222022222", "tie b", None, None, "two", False),
            ("24979023807", '"5-3-2', None, None, "doc", False),
            ("33333033333", "on sale", None, None, None, True),
            ("49799000101", "newer", None, None, "doc", False),
        ]


@needs_real_data
def test_the_real_fda_files_load_without_warnings(fda):
    result = fda.load("bronze/fda-cder", source=REAL_DATA / "fda")
    assert ([table["rows"] for table in result["tables"]], result["warnings"]) == ([3, 3], [])
    assert fda.rows("bronze/fda-cder/fda_packages", "ndc_package_code", "sample_package")[1] == ("0002-1200-30", True)
