"""Builds made-up RxNorm releases in NLM's layout, and made-up RxClass responses."""

import json

from publisher import zipped

INVERSES = {
    "consists_of": "constitutes",
    "contains": "contained_in",
    "has_dose_form": "dose_form_of",
    "has_ingredient": "ingredient_of",
    "has_ingredients": "ingredients_of",
    "has_part": "part_of",
    "has_precise_ingredient": "precise_ingredient_of",
    "isa": "inverse_isa",
    "tradename_of": "has_tradename",
}


class Release:
    def __init__(self):
        self.lines = {"RXNCONSO": [], "RXNREL": [], "RXNSAT": []}

    def concept(self, rxcui, tty, name, suppress="N", cvf=4096, sab="RXNORM", **facts):
        """Adds a concept. A lower-case keyword is a relationship, and an upper-case keyword is an attribute."""
        atom = f"{rxcui}{len(self.lines['RXNCONSO'])}"
        self.lines["RXNCONSO"].append(f"{rxcui}|ENG||||||{atom}||||{sab}|{tty}|{rxcui}|{name}||{suppress}|{cvf}|")
        for fact, values in facts.items():
            for value in values if isinstance(values, list) else [values]:
                if fact.isupper():
                    self.lines["RXNSAT"].append(
                        f"{rxcui}|||{atom}|AUI|{rxcui}|||{fact}|{sab}|{value}|{suppress}|{cvf}|"
                    )
                    continue
                for source, rela, target in ((rxcui, fact, value), (value, INVERSES[fact], rxcui)):
                    self.lines["RXNREL"].append(f"{target}||CUI|RO|{source}||CUI|{rela}|||{sab}|||||{cvf}|")

    def files(self, date, order=list):
        """`date` is MMDDYYYY."""
        files = {f"rrf/{name}.RRF": "".join(f"{line}\n" for line in order(lines)) for name, lines in self.lines.items()}
        return {f"Readme_Full_Prescribe_{date}.txt": "Made up. This is not a release of NLM's.\n", **files}

    def zipped(self, date, order=list):
        return zipped(self.files(date, order))


def reply(*items):
    """Each item is (rxcui, tty, class id, class type, rela, source)."""
    listed = [
        {
            "minConcept": {"rxcui": str(rxcui), "name": "made up", "tty": tty},
            "rxclassMinConceptItem": {"classId": class_id, "className": f"Class {class_id}", "classType": class_type},
            "rela": rela,
            "relaSource": source,
        }
        for rxcui, tty, class_id, class_type, rela, source in items
    ]
    return json.dumps({"rxclassDrugInfoList": {"rxclassDrugInfo": listed}}).encode()
