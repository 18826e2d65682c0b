// Tests the report's layout from made-up facts, without Spark or a browser.
import { execFileSync } from "node:child_process";
import { bronze, CHECKOUT, silver, writeProject } from "../support/project";

const history = (sources) => ({ source_datasets: sources, temporal_config: { business_key: "one" } });
const project = writeProject({
  "bronze/a": bronze(),
  "bronze/b": bronze(),
  "bronze/c": bronze(),
  "bronze/d": bronze(),
  "bronze/failing": bronze(),
  ...silver("first", ["bronze/a"]),
  ...silver("second", ["silver/first", "bronze/b", "bronze/failing"]),
  "gold/deep": history(["silver/second"]),
  "gold/direct": history(["bronze/c"]),
  "gold/feedback": history(["bronze/d"]),
  ...silver("late", ["gold/feedback"]),
  "gold/summary": { source_datasets: ["gold/deep"] },
});

const run = (run_date, status, warnings) => ({ run_id: run_date, run_date, status, warnings });
const loadedWithWarning = run("2026-01-09", "succeeded", ["<b>size</b> is a new column."]);
const staleness = {
  dates: ["2026-01-05", "2026-01-09"],
  changed_inputs: ["bronze/a"],
  missed_inputs: [],
  stale_inputs: [],
  obstacle: null,
};
const historyFacts = (dates) => ({
  history: {
    loads: dates.map((run_date) => ({ run_date, new: 1, changed: 0, expired: 0 })),
    changes: [],
    timelines: [],
    columns: [],
  },
});
const FACTS = {
  "bronze/a": { last_run: loadedWithWarning, last_success: loadedWithWarning },
  "bronze/failing": {
    last_run: run("2026-01-09", "failed", ["The download was retried."]),
    last_success: run("2026-01-05", "succeeded", ["note is missing."]),
  },
  "silver/late": { stale: staleness },
  "gold/deep": historyFacts([]),
  "gold/direct": historyFacts(["2026-01-01", "2026-01-09", "2026-01-05"]),
  "gold/feedback": historyFacts([]),
};

// The chart library is an ES module, which Jest cannot load, so another process renders the page.
const RENDER = `
  const { loadProject } = require("./lib/config/read/load-project");
  const { jobSpec } = require("./lib/config/spec/job-spec");
  const { computeHealth } = require("./lib/operate/health");
  const { reportPage } = require("./lib/report/page");
  const project = loadProject(process.argv[1]);
  const entries = project.datasets.map((dataset) => {
    const facts = { last_run: null, last_success: null, tables: [], ...JSON.parse(process.argv[2])[dataset.id] };
    const health = computeHealth(project, dataset, facts, undefined, new Date());
    return { dataset, spec: jobSpec(project, dataset), facts, health };
  });
  reportPage("test", entries, new Date()).then(console.log);`;

let page;
beforeAll(() => {
  const args = ["--import", "tsx", "-e", RENDER, project, JSON.stringify(FACTS)];
  page = execFileSync(process.execPath, args, { cwd: CHECKOUT, encoding: "utf8" });
});

const captures = (pattern) => [...page.matchAll(pattern)].map((match) => match.slice(1));

test("the chart puts a late load at its date", () => {
  const bars = captures(/<rect [^>]*?\bx="([\d.]+)"[^>]*><title>([\d-]+): 1 new/g);
  expect(bars.sort(([a], [b]) => a - b).map(([, date]) => date)).toEqual(["2026-01-01", "2026-01-05", "2026-01-09"]);
});

test("each column of the graph holds one layer, from bronze to gold", () => {
  const nodes = captures(/<a href="#([^"]+)"[^>]*>\s*<g transform="translate\(([\d.]+) /g);
  const lefts = [...new Set(nodes.map(([, left]) => left))].sort((a, b) => a - b);
  expect(lefts.map((column) => nodes.flatMap(([id, left]) => (left === column ? id : [])).sort())).toEqual([
    ["bronze/a", "bronze/b", "bronze/c", "bronze/d", "bronze/failing"],
    ["silver/first", "silver/late"],
    ["silver/second"],
    ["gold/deep", "gold/direct", "gold/feedback"],
    ["gold/summary"],
  ]);
});

test("an edge that runs from a later layer to an earlier layer is dashed and labelled", () => {
  expect(captures(/stroke-dasharray="5 4"><title>(.*?)</g)).toEqual([["silver/late reads gold/feedback"]]);
});

test("failures come first, then the datasets that nothing reads, then the other histories", () => {
  expect(
    captures(/<section class="card" id="([^"]+)"/g)
      .flat()
      .slice(0, 7),
  ).toEqual(["bronze/failing", "silver/late", "gold/direct", "gold/summary", "gold/deep", "gold/feedback", "bronze/a"]);
});

test("the warnings of the last load and of the last successful load appear once each, escaped", () => {
  expect(captures(/Warning from the load for ([\d-]+):<\/strong> (.*?)<\/p>/g)).toEqual([
    ["2026-01-09", "The download was retried."],
    ["2026-01-05", "note is missing."],
    ["2026-01-09", "&#60;b&#62;size&#60;/b&#62; is a new column."],
  ]);
  expect(page).toContain(">3 warnings<");
});

test("a stale table shows its dates, the cause and the command that repairs it", () => {
  expect(page).toContain('aria-label="silver/late: stale"');
  expect(page).toMatch(/stale on 2 dates \(2026-01-05 to 2026-01-09\), because bronze\/a .*\s+lake run silver\/late/);
});
