import { findCases } from "../../lib/config/read/find-cases";
import { loadProject } from "../../lib/config/read/load-project";
import { bronze, CHECKOUT, silver, writeProject } from "../support/project";

function cases(files) {
  const inCase = Object.entries(files).map(([path, content]) => [`silver/b/tests/one/${path}`, content]);
  const datasets = { "bronze/my-a": bronze(), ...silver("b", ["my-a"]) };
  const project = loadProject(writeProject({ ...datasets, ...Object.fromEntries(inCase) }));
  return findCases(project, project.datasets, "2026-05-05");
}

test("a case runs on its own date, on those of its folders, or today", () => {
  const dates = (files) => cases(files)[0].snapshots.map(({ date }) => date);
  expect(dates({ "my_a.csv": "", "README.md": "" })).toEqual(["2026-05-05"]);
  expect(dates({ "case.json": { run_date: "2026-01-02" } })).toEqual(["2026-01-02"]);
  expect(cases({ "2026-01-09/my-a.JSON": "", "2026-01-03/my_a.csv": "" })[0].snapshots).toEqual([
    { date: "2026-01-03", files: { my_a: "2026-01-03/my_a.csv" } },
    { date: "2026-01-09", files: { my_a: "2026-01-09/my-a.JSON" } },
  ]);
});

test.each([
  [{ "my_b.csv": "" }, 'Did you mean "my_a.csv"?'],
  [{ "expect.csv": "" }, 'Did you mean "expected.csv"?'],
  [{ "2026-02-30/my_a.csv": "" }, "nor a dated folder"],
  [{ "my_a.csv": "", "my_a.json": "" }, "Keep one of the two"],
  [{ "case.json": { date: "2026-01-01" } }, 'Did you mean "run_date"?'],
  [
    { "case.json": { run_date: "2026-01-01" }, "2026-01-01/my_a.csv": "" },
    "is already set by the case's dated folders",
  ],
  [{ "case.json": { vars: { a: 1 } } }, '"a" is not defined'],
  [{ "case.json": { types: { c: {} } } }, "is not an input"],
])("an invalid file or key in %j is reported", (files, message) => {
  expect(() => cases(files)).toThrow(message);
});

test("each shipped dataset has a case", () => {
  const project = loadProject(CHECKOUT);
  const tested = new Set(findCases(project, project.datasets, "2026-05-05").map(({ dataset }) => dataset));
  expect([...tested]).toEqual(project.datasets.map(({ id }) => id));
});
