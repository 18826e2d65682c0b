import { findClockCalls, findParameters } from "../../lib/config/code/scan";
import { inEnvironment } from "../../lib/config/environment";
import { loadProject } from "../../lib/config/read/load-project";
import { jobSpec } from "../../lib/config/spec/job-spec";
import { bronze, lake, silver, writeProject } from "../support/project";

const names = (mentions) => mentions.map(({ name }) => name);

test.each([
  ["SELECT :a, x=:b, f(:c) LIMIT:d", ["a", "b", "c", "d"]],
  [String.raw`SELECT ':no', ":no", 'it\'s :no', 'it''s :no', r'\', :a, ${"`it's :no`"}`, ["a"]],
  ["SELECT -- it's :no\r\n :a /* :no /* it's */ :no */ , :b /* :no", ["a", "b"]],
  ["SELECT x::int, CAST(:a AS STRUCT <p:int, q :array<struct<r:date>>>), y > :b", ["a", "b"]],
])("the parameters of %j are %j", (text, expected) => {
  expect(names(findParameters({ language: "sql", text }))).toEqual(expected);
});

test.each([
  [
    "sql",
    "SELECT CURRENT_DATE, now(), unix_timestamp(), unix_timestamp(x)",
    ["CURRENT_DATE", "now()", "unix_timestamp()"],
  ],
  ["sql", "SELECT 'now()', current_dates, current_timestamp() AS _seen, now() AS meta_at -- current_date", []],
  ["python", 'from f import current_date\ndef f():\n  """now()"""\n  # now()\n  now().alias("_at")', []],
  ["python", 'x = "#", date.today(), sql("""SELECT current_date""")', ["today()", "current_date"]],
])("the clock calls in %s %j are %j", (language, text, expected) => {
  expect(names(findClockCalls({ language, text }))).toEqual(expected);
});

test("an undefined parameter is an error wherever it is used", () => {
  const rule = { name: "a", condition: "x > :lest", on_violation: "warn" };
  const project = writeProject({
    "config.json": { vars: { least: 1 }, environments: { dev: { vars: { Least: 2 } } } },
    "bronze/a": bronze({ expectations: [rule] }),
    ...silver("b", ["a"], {}, "SELECT :least, :env,\n:run_dat, :constructor"),
    "silver/c": { source_datasets: ["a"] },
    "silver/c/transform.py": '# context.vars["no"]\ncontext.vars["least"], context.vars["most"]',
  });
  expect(() => loadProject(project)).toThrow(
    /5 problems.*dev\.vars\.Least: .*"least"\?.*expectations\[0\]\.condition: "lest".*transform\.sql\n {2}line 2: "run_dat" is not defined.*"run_date"\?.*"constructor".*transform\.py\n {2}line 2: "most"/s,
  );
});

test.each([
  [{ env: "x" }, "is a built-in parameter"],
  [{ "a-b": 1 }, "is not a valid SQL parameter name"],
  [{ a: [1, "b"] }, "a list of strings or a list of numbers"],
  [{ a: 2 ** 60 }, "Put it in quotes"],
])("the vars %j are rejected", (vars, message) => {
  expect(() => loadProject(writeProject({ "config.json": { vars } }))).toThrow(message);
});

test("an environment's own vars override the root's", () => {
  const config = { vars: { a: 1, b: "x" }, environments: { dev: { vars: { a: 2 } } } };
  const project = loadProject(writeProject({ "config.json": config, "bronze/a": bronze() }));
  const specs = [project, inEnvironment(project, "dev")].map((each) => jobSpec(each, each.datasets[0]));
  expect(specs.map(({ env, vars }) => [env, vars])).toEqual([
    ["local", { a: 1, b: "x" }],
    ["dev", { a: 2, b: "x" }],
  ]);
});

test("a job gets the modules that it may import, and a clock call warns only upstream of a history", async () => {
  const folder = writeProject({
    "python/rules/__init__.py": "import days",
    "python/rules/__pycache__/a.pyc": "",
    "python/days.py": "\ndate.today()",
    "python/other.py": "date.today()",
    "bronze/a": bronze({ expectations: [{ name: "past", condition: "day < current_date()", on_violation: "drop" }] }),
    "silver/b": { source_datasets: ["a"] },
    "silver/b/transform.py": "from rules import transform",
    "gold/c": { source_datasets: ["b"], temporal_config: { business_key: "k" } },
    ...silver("d", ["a"], {}, "SELECT now()"),
  });
  expect(Object.keys(loadProject(folder).datasets[1].transform.modules)).toEqual(["rules/__init__.py", "days.py"]);
  const { code, stderr } = await lake(folder, ["validate"]);
  expect([code, ...stderr.trim().split("\n")]).toEqual([
    0,
    expect.stringMatching(
      /^Warning, bronze\/a: The expectation "past" uses current_date\(\).* gold\/c\. Use :run_date/,
    ),
    expect.stringMatching(/^Warning, silver\/b: python\/days\.py:2 uses today\(\).*Use context\.run_date/),
  ]);
});
