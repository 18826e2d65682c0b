import datetime as dt
import json
import re
import shutil
from types import SimpleNamespace

import pytest

from lake_project import CHECKOUT, REAL_DATA, LakeProject
from publisher import zipped
from rxnorm_files import Release, reply

NAMES = ("rxnorm-products", "rxnorm-ndc-mappings", "rxnorm-product-classifications")
SILVER, GOLD = ([f"{layer}/{name}" for name in NAMES] for layer in ("silver", "gold"))
BY_RXCUI = "/REST/rxclass/class/byRxcui.json"

pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture
def drugs(spark, tmp_path):
    return LakeProject(spark, CHECKOUT, tmp_path / "warehouse")


@pytest.fixture
def rxclass(publisher):
    """Returns the URL of a mock RxClass, which reports no classes until a test adds replies."""
    return publisher.serve(BY_RXCUI, b"{}").removesuffix("class/byRxcui.json")


def requested_rxcuis(publisher):
    return sorted(request.path.partition("rxcui=")[2] for request in publisher.requests if "rxcui=" in request.path)


@pytest.mark.skipif(not REAL_DATA.exists(), reason="the real data is not beside the checkout")
@pytest.mark.release
def test_the_real_slice_gives_its_products_codes_and_classes(drugs, publisher, rxclass):
    files = {f"rrf/{file.name}": file.read_bytes() for file in (REAL_DATA / "rxnorm/rrf").iterdir()}
    release = publisher.serve("/current.zip", zipped({"Readme_Full_Prescribe_11022026.txt": "", **files}))
    for file in (REAL_DATA / "rxclass/replies").iterdir():
        publisher.serve(f"{BY_RXCUI}?rxcui={file.stem.partition('-')[2]}", file.read_bytes())
    assert drugs.load("bronze/rxnorm", source=release)["warnings"] == []
    drugs.load("bronze/rxclass", source=rxclass)
    drugs.load(*SILVER)
    assert [drugs.load(dataset)["new"] for dataset in GOLD] == [16, 42, 5 * 9 + 2]
    assert requested_rxcuis(publisher) == ["29046", "6809", "83367"]
    assert set(drugs.rows("bronze/rxnorm/rxnsat", "release_date")) == {(dt.date(2026, 11, 2),)}

    products = {row.rxcui: row for row in drugs.table(GOLD[0]).collect()}
    assert products["861004"][1:9] == (
        *("SCD", "metformin hydrochloride 1000 MG Oral Tablet", "metFORMIN HCl 1000 MG Oral Tablet", None),
        *("metformin", "Glucophage", "Oral Tablet", False),
    )
    assert (products["861004"].sbd_rxcui, products["104375"].ingredient_names) == ("861006", "lisinopril")
    classes = drugs.rows(GOLD[2], "rxcui", "class_id")
    metformin = {rxcui for rxcui, row in products.items() if row.ingredient_names == "metformin"}
    assert {rxcui for rxcui, _ in classes} == {rxcui for rxcui, name in classes if name == "N0000175565"} == metformin
    assert [rxcui for rxcui, name in classes if name == "HS502"] == ["861007"]


def made_up_release():
    release = Release()
    add = release.concept
    add(1, "IN", "Zetamol")
    add(1, "TMSY", "ZETAmol")
    add(1, "SU", "ZETAMOL", sab="MTHSPL")
    add(2, "IN", "alphacin")
    add(3, "IN", "unused")
    add(4, "PIN", "zetamol sodium")
    add(5, "MIN", "alphacin / Zetamol", has_part=[1, 2])
    for rxcui, name in ((6, "Zed"), (7, "Able"), (8, "Gone"), (9, "Both")):
        add(rxcui, "BN", name)
    for rxcui, name in ((10, "Oral Tablet"), (11, "Cream"), (12, "Pack")):
        add(rxcui, "DF", name)
    add(13, "SCDC", "zetamol sodium 5 MG", has_ingredient=1, has_precise_ingredient=4, RXN_STRENGTH="5 MG")
    add(14, "SCDC", "alphacin 9 MG", has_ingredient=2, RXN_STRENGTH="9 MG")
    add(15, "SCDC", "Zetamol 1 MG", has_ingredient=1, RXN_STRENGTH="1 MG")
    add(16, "SBDC", "zetamol sodium 5 MG [Zed]", has_ingredient=6)
    add(17, "SCDF", "zetamol Oral Tablet", has_ingredient=1)
    add(18, "SBDF", "zetamol Oral Tablet [Zed]", has_ingredient=6)
    add(19, "SCDG", "zetamol Pill")
    plain = {"consists_of": 13, "has_dose_form": 10}
    add(
        20,
        "SCD",
        'plain 5" tablet',
        **plain,
        isa=[17, 19],
        RXN_AVAILABLE_STRENGTH="5 MG (as sodium)",
        NDC="00000000020",
    )
    add(20, "PSN", "Plain")
    add(20, "SY", "A synonym")
    add(20, "DP", "LABELLED", sab="MTHSPL", NDC="0000-0000-99")
    add(100, "SBD", "plain [Able]", **plain, tradename_of=20, has_ingredient=7, NDC=["00000000100", "00000000101"])
    add(21, "SBD", "plain [Zed]", **plain | {"consists_of": [13, 16]}, tradename_of=20, has_ingredient=6, isa=18)
    add(
        22,
        "SBD",
        "obsolete [Gone]",
        suppress="O",
        cvf="",
        **plain,
        tradename_of=20,
        has_ingredient=8,
        NDC="00000000022",
    )
    add(23, "SBD", "for animals [Gone]", cvf="", **plain, tradename_of=20, has_ingredient=8, NDC="00000000023")
    mixed = {"consists_of": [15, 14], "has_dose_form": 11}
    add(30, "SCD", "combination", **mixed, has_ingredients=5)
    add(31, "SBD", "combination [Both]", **mixed, tradename_of=30, has_ingredient=9)
    add(32, "SCD", "co-ingredient alone", consists_of=14, has_dose_form=11)
    add(40, "GPCK", "{1 (plain) / 1 (co-ingredient alone) } Pack", contains=[20, 32], has_dose_form=12)
    add(
        41, "BPCK", "{1 (plain [Zed]) / 1 (alone) } Pack [Duo 28]", contains=[21, 32], has_dose_form=12, tradename_of=40
    )
    return release


@pytest.fixture(scope="class")
def made_up(spark, class_publisher, class_interpreted, tmp_path_factory):
    """Loads the made-up release through to gold, loads it again a month later, and then lets RxClass fail."""
    drugs = LakeProject(spark, CHECKOUT, tmp_path_factory.mktemp("drugs") / "warehouse")
    publisher, seen = class_publisher, SimpleNamespace()
    rxclass = publisher.serve(BY_RXCUI, b"{}").removesuffix("class/byRxcui.json")
    zetamol_classes = [(1, "IN", "Z", "EPC", "has_epc", source) for source in ("FDASPL", "DAILYMED")]
    others = [(4, "PIN", "SALT", "DISEASE", "ci_with", "MEDRT"), (20, "SCD", "OWN", "ATC1-4", "", "ATCPROD")]
    combined = [(5, "MIN", "MIX", "ATC1-4", "", "ATC"), (31, "SBD", "II", "SCHEDULE", "has_schedule", "RXNORM")]
    throttled = [b'{"error":"Too Many Requests"}', (403, {}, b""), (429, {}, b""), b"<html>Busy</html>"]
    publisher.serve(f"{BY_RXCUI}?rxcui=1", *throttled, reply(*zetamol_classes, *others, *combined))
    publisher.serve(f"{BY_RXCUI}?rxcui=2", reply((2, "IN", "A", "EPC", "has_epc", "FDASPL"), *combined))
    drugs.load("bronze/rxnorm", source=publisher.serve("/a.zip", made_up_release().zipped("01052026")))
    drugs.load("bronze/rxclass", source=rxclass)
    seen.requested_rxcuis = requested_rxcuis(publisher)
    drugs.load(*SILVER, *GOLD, "gold/drug-class-summaries")
    seen.products = drugs.rows(GOLD[0], "rxcui", *drugs.table(GOLD[0]).columns[3:15])
    seen.ndcs = drugs.rows(GOLD[1], "rxcui", "ndc_11", "str", "tty")
    seen.classes = drugs.rows(GOLD[2], "rxcui", "class_id")
    seen.summaries = drugs.rows("gold/drug-class-summaries", "class_id", "product_count", "ndc_count")

    # A month later, the same content arrives in reverse order and in the layout of the full release.
    files = made_up_release().files("02022026", reversed)
    files |= {"rrf/RXNSTY.RRF": "1|T121|A1.4|Pharmacologic Substance||4096|\n", "prescribe/rrf/RXNCONSO.RRF": "other"}
    seen.full_release = drugs.load("bronze/rxnorm", source=publisher.serve("/b.zip", zipped(files)), date="2026-02-02")
    drugs.load(*SILVER, date="2026-02-02")
    seen.second_gold_loads = [drugs.load(dataset, date="2026-02-02") for dataset in GOLD]

    publisher.serve(f"{BY_RXCUI}?rxcui=2", throttled[0])
    seen.throttled_error = drugs.refusal("bronze/rxclass", source=rxclass, date="2026-02-02")
    publisher.serve(f"{BY_RXCUI}?rxcui=2", (404, {}, b""))
    seen.not_found_error = drugs.refusal("bronze/rxclass", source=rxclass, date="2026-02-02")
    seen.rxclass_commits = len(drugs.log("bronze/rxclass"))
    return seen


@pytest.mark.slow
class TestAReleaseWithPacksCombinationsAndBrands:
    def test_rxclass_is_asked_about_each_ingredient_in_use_until_it_answers(self, made_up):
        assert made_up.requested_rxcuis == [*"11111", "2", "5"]

    def test_each_product_has_its_strength_ingredients_brands_and_dose_form(self, made_up):
        both, tablet = "alphacin / zetamol", ("Oral Tablet", False, "17", "zetamol Oral Tablet")
        assert made_up.products == [
            ("100", None, "5 MG", "zetamol", "Able", *tablet, None, None, None, None),
            ("20", "Plain", "5 MG (as sodium)", "zetamol", "Able / Zed", *tablet, None, None, "21", None),
            ("21", None, "5 MG", "zetamol", "Zed", *tablet, "18", "zetamol Oral Tablet [Zed]", None, None),
            ("30", None, "9 MG / 1 MG", both, "Both", "Cream", True, None, None, None, None, "31", None),
            ("31", None, "9 MG / 1 MG", both, "Both", "Cream", True, None, None, None, None, None, None),
            ("32", None, "9 MG", "alphacin", None, "Cream", False, None, None, None, None, None, None),
            ("40", None, None, both, "Duo 28", "Cream / Oral Tablet", True, None, None, None, None, None, "41"),
            ("41", None, None, both, "Duo 28", "Cream / Oral Tablet", True, None, None, None, None, None, None),
        ]

    def test_only_rxnorms_own_ndcs_of_prescribable_products_are_mapped(self, made_up):
        assert made_up.ndcs == [
            ("100", "00000000100", "plain [Able]", "SBD"),
            ("100", "00000000101", "plain [Able]", "SBD"),
            ("20", "00000000020", 'plain 5" tablet', "SCD"),
        ]

    def test_a_product_has_its_own_classes_and_those_of_its_ingredients(self, made_up):
        classes = {}
        for rxcui, name in made_up.classes:
            classes[rxcui] = f"{classes.get(rxcui, '')} {name}".strip()
        assert classes == {
            **{"20": "OWN SALT Z Z", "21": "SALT Z Z", "100": "SALT Z Z"},
            **{"30": "A MIX Z Z", "31": "A II MIX Z Z", "32": "A", "40": "A SALT Z Z", "41": "A SALT Z Z"},
        }

    def test_a_summary_counts_the_products_and_ndcs_of_each_class(self, made_up):
        expected = [("A", 5, 0), ("II", 1, 0), ("MIX", 2, 0), ("OWN", 1, 1), ("SALT", 5, 3), ("Z", 7, 3)]
        assert made_up.summaries == expected

    def test_the_full_release_also_loads_the_semantic_types(self, made_up):
        assert made_up.full_release["tables"][3]["rows"] == 1

    def test_the_same_content_in_reverse_order_changes_no_history(self, made_up):
        assert [load["tables"][0]["data_changed"] for load in made_up.second_gold_loads] == [False] * 3

    def test_the_load_fails_when_rxclass_keeps_throttling(self, made_up):
        assert "200 OK but not with data, 5 times" in made_up.throttled_error

    def test_the_load_fails_when_rxclass_answers_404(self, made_up):
        assert "404 Not Found" in made_up.not_found_error

    def test_a_failed_load_of_rxclass_writes_nothing(self, made_up):
        assert made_up.rxclass_commits == 1


def test_a_umls_key_selects_the_full_release_and_errors_never_show_the_key(project, publisher, monkeypatch):
    # This is the shipped dataset, with NLM's hosts replaced by the local server.
    site = publisher.serve("/download", (401, {}, b"")).removesuffix("/download")
    folder = shutil.copytree(CHECKOUT / "datasets/bronze/rxnorm", project.folder / "datasets/bronze/rxnorm")
    for file in (folder / "config.json", folder / "fetch.py"):
        file.write_text(re.sub(r"https://[\w.-]+", site, file.read_text()))
    assert "/rxnorm/RxNorm_full_prescribe_current.zip answered 404" in project.refusal("bronze/rxnorm")

    monkeypatch.setenv("LAKE_SECRET_UMLS_API_KEY", "hidden")
    progress_messages = []
    reason = project.refusal("bronze/rxnorm", progress=progress_messages.append)
    assert publisher.requests[-1].path == f"/download?url={site}/umls/kss/rxnorm/RxNorm_full_current.zip&apiKey=hidden"
    assert 'rejects the secret "umls/api-key"' in reason
    assert "hidden" not in json.dumps([reason, progress_messages])
