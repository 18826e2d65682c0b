"""Patterns that classify a cell's text. They are used to inspect a file before its columns have types."""

import re

VALUE = re.compile(r"[-+$€£(\u2212]{0,2} ?[.,]?\d[\d.,/:'+ TZeE\u00a0-]*[%$€£)]?")
"""Matches a number, a date or a time."""

NO_VALUE = re.compile(
    "[-\u2013\u2014:.\u2026?*]{1,3}|"
    r"#?n[./]? ?[ad]\.?|#(div/0|value|ref|num|null)!|#name\?|"
    r"null|none|nan|nat|\\N|no data|not available|missing|unknown",
    re.I,
)
"""Matches the placeholders that publishers write for a missing value."""

TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt)\s*:?", re.I)
