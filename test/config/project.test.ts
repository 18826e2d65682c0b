import { readFileSync } from "node:fs";
import { join } from "node:path";
import { inEnvironment } from "../../lib/config/environment";
import { connectedGroups, splitIntoWaves } from "../../lib/config/graph";
import { loadProject } from "../../lib/config/read/load-project";
import { jsonSchemas } from "../../lib/config/schema/json-schemas";
import { scheduleError } from "../../lib/config/schema/schedule";
import { jobSpec } from "../../lib/config/spec/job-spec";
import { bronze, CHECKOUT, filesIn, silver, writeProject } from "../support/project";

function problems(files) {
  try {
    loadProject(writeProject(files));
    return [];
  } catch (error) {
    if (!error.problems) throw error;
    return error.problems.map(({ file, key, message }) => `${file} ${key.join(".")}: ${message}`);
  }
}

const column = (config) => ({ "bronze/a": bronze({ column_schema: { a: { X: { target_name: "x", ...config } } } }) });

const history = (settings, more) => ({
  "bronze/a": bronze({ pii_columns: ["Mail"] }),
  "gold/c": { source_datasets: ["a"], temporal_config: { business_key: "k", ...settings }, ...more },
});

test("a renamed column stays in pii_columns, and a renamed key keeps its attribute in DynamoDB", () => {
  const renamed_columns = { mail: "email", email: "Address", id: "k", was: "day" };
  const files = history({ business_key: ["k", "was", "x"], renamed_columns }, { dynamodb_sync: { table: "abc" } });
  const project = loadProject(writeProject(files));
  const { pii_columns, dynamodb } = jobSpec(project, project.datasets[1]);
  expect([pii_columns, dynamodb.key]).toEqual([["mail", "email", "address"], { id: ["k"], "was#x": ["day", "x"] }]);
});

test("the three configs in docs/config.md resolve to specs with every name and default filled in", () => {
  const project = loadProject(writeProject(filesIn("docs/config.md")));
  const [prices, clean, history] = project.datasets.map((dataset) => jobSpec(project, dataset));
  expect(prices).toMatchObject({
    id: "bronze/prices",
    database: "pp_dw_bronze",
    source: {
      url: "https://example.org/prices.zip",
      raw_path: "raw/prices",
      reading: { delimiter: null, header: true },
      max_unparsable_percent: 0,
    },
    tables: [{ name: "prices", path: "bronze/prices", files: ["prices.csv"], crawler: "pp-dw-bronze-prices-crawler" }],
  });
  expect(prices.tables[0].columns.map(({ name, type, format }) => [name, type, format])).toEqual([
    ["item_code", "string", null],
    ["start_date", "date", "yyyyMMdd"],
    ["price", "decimal(10,2)", null],
  ]);
  expect(clean.inputs).toMatchObject([
    { dataset: "bronze/prices", view: "prices", path: "bronze/prices", history: false },
  ]);
  expect(history).toMatchObject({
    tables: [{ name: "item_prices", path: "gold/item-prices", crawler: null, quarantine: null }],
    write: { mode: "history", business_key: ["item_code"], deletion_vectors: true, max_removed_percent: 30 },
  });
});

test("a dataset's only table takes the dataset's name, and several keep their own", () => {
  const project = loadProject(
    writeProject({
      "bronze/one-table": bronze({ file_table_mapping: { "a.csv": "other", "b.csv": "other" } }),
      "bronze/two": bronze({ file_table_mapping: { "a.csv": "first-one", "b.csv": "second" } }),
    }),
  );
  expect(project.datasets.flatMap(({ tables }) => tables.map(({ name, path }) => [name, path]))).toEqual([
    ["one_table", "bronze/one-table"],
    ["first_one", "bronze/two/first_one"],
    ["second", "bronze/two/second"],
  ]);
});

test("every problem of every file is reported together, with file, key, value and fix", () => {
  expect(
    problems({
      "config.json": { etl_resource_prefix: "My_Lake", databse_prefix: "x" },
      "bronze/prices": bronze({ delimeter: ",", schedule: { expression: "cron(0 6 * * *)" } }),
      "bronze/a-b": bronze(),
      "bronze/a_b": bronze(),
      "bronze/Big Name": bronze(),
      ...silver("one", ["silver/two", "bronze/price"], { data_size_category: "smal" }),
      ...silver("two", ["one"]),
    }),
  ).toEqual([
    'config.json databse_prefix: unknown key. Did you mean "database_prefix"?',
    expect.stringContaining('config.json etl_resource_prefix: "My_Lake" is used in the bucket\'s name'),
    expect.stringContaining('"Big Name" is not a valid name on AWS'),
    'datasets/bronze/prices/config.json delimeter: unknown key. Did you mean "delimiter"?',
    expect.stringContaining('schedule.expression: "cron(0 6 * * *)" has 5 fields, but AWS needs six'),
    'datasets/silver/one/config.json data_size_category: "smal" is not allowed. Did you mean "small"?',
    'datasets/silver/one/config.json source_datasets.1: "bronze/price" is not a dataset. Did you mean "bronze/prices"?',
    "datasets/bronze/a_b/config.json : its table a_b conflicts with that of bronze/a-b. Rename one of them.",
    expect.stringContaining("makes a cycle: silver/one reads silver/two reads silver/one"),
  ]);
});

test.each([
  [{ "bronze/a": '{\n"dataset": "a"\n"source_url": "x"}' }, "comma expected on line 3"],
  [{ "bronze/a": "[]" }, "must hold one JSON object"],
  [{ "bronze/a": '{"dataset": "a", "source_url": "x", "source_url": "y"}' }, "source_url: is given twice"],
  [{ "bronze/a": Buffer.from('{"dataset": "é"}', "latin1") }, "Save it as UTF-8"],
  [{ "bronze/a": {} }, "source_url: is missing. It is required unless"],
  [
    { "bronze/a": bronze(), "bronze/b": bronze({ source_datasets: ["a"] }) },
    "applies only to a dataset with a fetch.py",
  ],
  [{ "bronze/a": bronze(), ...silver("b", ["a"]), "silver/b/fetch.py": "x" }, "fetch.py would never run"],
  [{ "bronze/a": bronze({ header: false }) }, "column_schema must list the columns"],
  [{ "bronze/a": bronze({ optional_tables: ["b"] }) }, "needs entries in both"],
  [{ "bronze/a": bronze({ expectations: [{ name: "x", on_violation: "warn" }] }) }, "exactly one of condition"],
  [{ "bronze/a": bronze({ expectations: [{ name: "x", unique: "k", on_violation: "drop" }] }) }, "needs a condition"],
  [{ "bronze/a": bronze({ dataset: "b" }) }, 'differs from the folder\'s name "a"'],
  [{ "bronze/a": { source_url: "ftp://me:secret@host/x?key=secret" } }, '"ftp://host/x?…" must be an http'],
  [
    { "bronze/a": bronze({ headers: { Key: "{{secret key}}" } }) },
    "has braces that are not a valid secret placeholder",
  ],
  [{ "bronze/a": bronze({ delimiter: "tab" }) }, "must be one character"],
  [{ "bronze/a": bronze({ schedule: { expression: "rate(1 day)", time_zone: "Mars" } }) }, "is not a time zone"],
  [{ "bronze/a": bronze({ schedule: { expression: "rate(1 day)", timezone: "UTC" } }) }, 'Did you mean "time_zone"?'],
  [{ "bronze/a/notes.txt": "" }, "config.json : is missing"],
  [{ "datasets/siver/a/config.json": "{}" }, 'is not a layer. Did you mean "silver"?'],
  [{ "bronze/a": bronze(), "bronze/a/transform.sql": "SELECT 1" }, "would never run"],
  [{ "bronze/a": bronze(), "bronze/a-quarantine": bronze() }, "table a_quarantine conflicts"],
  [
    { "bronze/a": bronze({ file_table_mapping: { x: "b", y: "c" } }), "bronze/a-b": bronze() },
    "crawler's name conflicts",
  ],
  [
    {
      "bronze/a": bronze({ file_table_mapping: { x: "items" }, column_schema: { item: { X: { target_name: "x" } } } }),
    },
    'Did you mean "items"?',
  ],
  [
    {
      "bronze/a": bronze({
        file_table_mapping: { x: "b", y: "c" },
        expectations: [{ name: "n", condition: "x", on_violation: "warn" }],
      }),
    },
    "the dataset has several tables",
  ],
  [column({ type: "int" }), 'Did you mean "integer"?'],
  [column({ type: "decimal", precision: "2,10" }), "digits,decimals"],
  [column({ type: "date", format: "yyyy-mm-dd" }), "would misread dates"],
  [column({ type: "date", format: "%Y-%m-%d" }), "would misread dates"],
  [column({ type: "date", format: "YYYY-MM-DD" }), "would misread dates"],
  [column({ type: "timestamp", format: "yyyy-MM-dd hh:mm" }), "12-hour clock"],
  [column({ format: "yyyyMMdd" }), "applies to a date or timestamp"],
  [column({ target_name: "unit price" }), "is not a valid column name in Athena"],
  [column({ target_name: "meta_run_id" }), "a column that bronze adds"],
  [{ "bronze/a": bronze(), "silver/b": { source_datasets: ["a"] } }, "needs transform.sql or transform.py"],
  [{ "bronze/a": bronze(), ...silver("b", ["a"]), "silver/b/transform.py": "x" }, "Keep one of the two"],
  [{ "bronze/a": bronze(), ...silver("a", ["a"]), ...silver("b", ["a"]) }, "Write bronze/a or silver/a"],
  [
    { "bronze/a": bronze(), ...silver("a", ["a"]), ...silver("b", ["bronze/a", "silver/a"]) },
    "two inputs have a table named a",
  ],
  [{ "bronze/a": bronze(), "bronze/b": bronze(), "gold/c": { source_datasets: ["a", "b"] } }, "Add a transform.sql"],
  [{ "bronze/a": bronze(), "gold/c": { source_datasets: ["a"], temporal_config: {} } }, "business_key: is missing"],
  [history({ renamed_columns: { a: "b", B: "a" } }), "contains a cycle: a to b to a"],
  [history({ renamed_columns: { a: "b", A: "c" } }), '"a" is renamed twice'],
  [history({ renamed_columns: { id: "k" }, untracked_columns: ["ID"] }), '"ID" is in business_key'],
  [{ "config.json": { environments: { dev: { account: 123456789012 } } } }, "must be text in quotes"],
  [{ "config.json": { environments: { dev: { etl_resource_prefix: "pp-dw" } } } }, "is also used by dev"],
  [{ "config.json": { environments: { dev: { alert_emails: ["nobody"] } } } }, "must be an e-mail address"],
  [{ "config.json": { environments: { dev: { datasets: { b: {} } } } }, "bronze/a": bronze() }, '"b" is not a dataset'],
  [
    {
      "config.json": {
        worker_sizes: { small: { worker_type: "G.4X" } },
        environments: { dev: { datasets: { a: { flex: true } } } },
      },
      "bronze/a": bronze(),
    },
    "Flex supports only",
  ],
])("one mistake gives one problem: %#", (files, message) => {
  expect(problems(files)).toEqual([expect.stringContaining(message)]);
});

test("a config may be saved with comments, a trailing comma, a byte-order mark or as UTF-16", () => {
  const text = '\ufeff// why\r\n{ "dataset": "a", "source_url": "https://example.org/a", }';
  expect(problems({ "bronze/a": text, "bronze/_draft/notes.txt": "" })).toEqual([]);
  expect(problems({ "bronze/a": Buffer.from(text, "utf16le") })).toEqual([]);
});

test.each([
  "cron(0 6 * * ? *)",
  "cron(0/15 8-17 ? * MON-FRI *)",
  "cron(0 6 ? * 2#1 2027)",
  "cron(0 0 L JAN,jul ? *)",
  "cron(0 0 15W * ? *)",
  "rate(12 hours)",
])("%s is a valid schedule", (expression) => expect(scheduleError(expression)).toBeUndefined());

test.each([
  ["0 6 * * *", "must be cron"],
  ["cron(0 6 * * * *)", "exactly one"],
  ["cron(0 6 ? * ? *)", "exactly one"],
  ["cron(60 6 * * ? *)", "minute"],
  ["cron(0 24 * * ? *)", "hour"],
  ["cron(0 6 ? * 0 *)", "day of week"],
  ["cron(0 6 1 13 ? *)", "month"],
  ["cron(*/0 6 * * ? *)", "minute"],
  ["rate(0 days)", "whole number"],
  ["rate(1 week)", "whole number"],
])("%s is not a valid schedule", (expression, message) => expect(scheduleError(expression)).toContain(message));

test("an environment has its own prefixes and overrides, and leaves the project as it was", () => {
  const overrides = { a: { source_url: "s3://test-data/a.csv", schedule: { time_zone: "Europe/Oslo" } } };
  const project = loadProject(
    writeProject({
      "config.json": { environments: { dev: { datasets: overrides } } },
      "bronze/a": bronze({ schedule: { expression: "rate(1 day)" } }),
    }),
  );
  const [dev, prod] = ["dev", "prod"].map((name) => inEnvironment(project, name));
  expect(dev.environment).toMatchObject({
    etl_resource_prefix: "pp-dw-dev",
    database_prefix: "pp_dw_dev",
    schedules_enabled: false,
  });
  expect(prod.environment).toMatchObject({
    etl_resource_prefix: "pp-dw",
    database_prefix: "pp_dw",
    schedules_enabled: true,
  });
  expect(dev.datasets[0].config).toMatchObject({
    source_url: "s3://test-data/a.csv",
    schedule: { expression: "rate(1 day)", time_zone: "Europe/Oslo" },
  });
  expect(prod.datasets[0].config).toMatchObject({ ...bronze(), schedule: { time_zone: "UTC" } });
  expect(() => inEnvironment(project, "prd")).toThrow('Did you mean "prod"?');
});

test("connected datasets form a group, and a group runs in waves", () => {
  const { datasets } = loadProject(
    writeProject({
      "bronze/a": bronze(),
      "bronze/b": bronze(),
      "bronze/c": bronze(),
      ...silver("x", ["a", "y"]),
      ...silver("y", ["c"]),
    }),
  );
  expect(
    connectedGroups(datasets).map((group) => splitIntoWaves(group).map((wave) => wave.map(({ name }) => name))),
  ).toEqual([[["b"]], [["a", "c"], ["y"], ["x"]]]);
});

test("the JSON Schemas in schemas/ are the ones that `npm run task schemas` writes", () => {
  for (const [name, text] of Object.entries(jsonSchemas()))
    expect(readFileSync(join(CHECKOUT, "schemas", name), "utf8")).toBe(text);
  expect(JSON.parse(jsonSchemas()["bronze.schema.json"])).toMatchObject({
    additionalProperties: false,
    required: ["dataset"],
  });
});
