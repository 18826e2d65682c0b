import { reportRun } from "../../lib/cli/run-summary";

/** Returns the lines that a rebuild prints under its dataset. */
function printedExamples(table) {
  const log = jest.spyOn(console, "log").mockImplementation(() => {});
  const rebuilt = { kept: 1, removed: 2, added: 2 };
  reportRun({ action: "backfill", named: [] }, [{ id: "gold/prices", status: "succeeded", rebuilt, tables: [table] }]);
  const [[output]] = log.mock.calls;
  log.mockRestore();
  return output.split("\n").slice(1);
}

const version = { key: { code: "1" }, active_from: "2026-01-01", active_to: "2026-01-04", omitted_columns: 0 };

test("a rebuild shows the old and new value of each changed column", () => {
  const columns = { price: { old: "3.50", new: null }, note: { old: "", new: "a\u001b" } };
  expect(
    printedExamples({ examples: ["- older"], version_changes: [{ ...version, kind: "changed", columns }] }),
  ).toEqual(["    ~ code=1 (2026-01-01 to 2026-01-04)", "        price: 3.50 -> NULL", '        note: "" -> a\\u001b']);
});

test("a rebuild shows the values of added and removed versions, and counts the columns that it omits", () => {
  const version_changes = [
    { ...version, kind: "added", values: { price: "1" }, omitted_columns: 2 },
    { ...version, kind: "removed", values: { price: "2" } },
  ];
  expect(printedExamples({ version_changes })).toEqual([
    "    + code=1 (2026-01-01 to 2026-01-04)",
    "        price: 1",
    "        and 2 more columns",
    "    - code=1 (2026-01-01 to 2026-01-04)",
    "        price: 2",
  ]);
});

test("a result from an older deployed job shows its plain examples", () => {
  expect(printedExamples({ examples: ["- older"] })).toEqual(["    - older"]);
});
