import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pythonEnvironment, pythonIn, pythonVariables } from "../../lib/toolchain/python";
import { CHECKOUT, lake, start, succeeded, writeProject } from "../support/project";

const configOf = (project, id) => JSON.parse(readFileSync(join(project, "datasets", id, "config.json"), "utf8"));

test("a spreadsheet's export gets its settings, names and types, and a history", async () => {
  const lines = [
    "Preisliste März;;;;;;;;",
    "Item Code;Status;Größe;Preis;Stand;Lager;Aktiv;Share %;2026",
    "007;neu;groß;1.234,50;01.02.2026;1200;yes;0,125;",
    "008;alt;klein;9,9;25.02.2026;N/A;no;0,5;",
  ];
  const project = writeProject({ "in/preise.csv": Buffer.from(lines.join("\r\n"), "latin1") });
  const shown = succeeded(await lake(project, ["add", "in/preise.csv", "--name", "preise", "--key", "Item Code"]));
  expect(configOf(project, "bronze/preise")).toEqual({
    $schema: expect.stringMatching(/bronze\.schema\.json$/),
    dataset: "preise",
    source_url: "../../../in/preise.csv",
    delimiter: ";",
    encoding: "cp1252",
    column_schema: {
      preise: {
        "Item Code": { target_name: "item_code", type: "string" },
        Status: { target_name: "source_status", type: "string" },
        Größe: { target_name: "grosse", type: "string" },
        Preis: { target_name: "preis", type: "decimal", precision: "18,2", decimal_mark: "," },
        Stand: { target_name: "stand", type: "date", format: "d.M.yyyy" },
        Lager: { target_name: "lager", type: "long" },
        Aktiv: { target_name: "aktiv", type: "boolean" },
        "Share %": { target_name: "share_percent", type: "decimal", precision: "18,6", decimal_mark: "," },
        2026: { target_name: "column_2026", type: "string" },
      },
    },
  });
  expect(configOf(project, "gold/preise").temporal_config).toEqual({ business_key: "item_code", max_days_ahead: 1 });
  expect(shown).toContain('preise.csv: 2 rows, csv, cp1252, separated by ";"');
  expect(shown).toContain("The key item_code is unique.");

  const again = await lake(project, ["add", "in/preise.csv", "--name", "preise"]);
  expect([again.code, again.stderr]).toEqual([2, expect.stringContaining("never overwrites files")]);
});

test("ambiguous values stay text, and a key is checked or suggested", async () => {
  const rows = [
    'a,1,01/02/2026,"1,234",12345,20260101',
    'a,2,03/04/2026,"2,345",23456,20260102',
    'b,1,03/04/2026,"2,345",23456,20260102',
  ];
  const project = writeProject({
    "a.csv": ["shop,line no,day,amount,zip,sent", ...rows, rows[0], "ragged"].join("\n"),
  });
  const unkeyed = succeeded(await lake(project, ["add", "a.csv", "--name", "a"]));
  const types = Object.values(configOf(project, "bronze/a").column_schema.a).map(({ type, format }) => format ?? type);
  expect(types).toEqual(["string", "long", "string", "string", "string", "yyyyMMdd"]);
  expect(unkeyed).toContain('"01/02/2026" could have the day or the month first');
  expect(unkeyed).toContain("1 row cannot be read, which may fail a load: a.csv line 6 has 1 field");
  expect(unkeyed).toContain("Suggested key: shop, line_no.");
  expect(existsSync(join(project, "datasets/gold"))).toBe(false);

  const keyed = succeeded(
    await lake(project, ["add", "a.csv", "--name", "b", "--key", "shop", "--set", "decimal_mark=."]),
  );
  expect(keyed).toContain("The key is not unique: different rows share 1 key, such as shop=a.");
  expect(configOf(project, "bronze/b").column_schema.b.amount.type).toBe("long");
});

test("files with the same columns feed one table, and the history reads the table that has the key", async () => {
  const project = writeProject({
    "in/README.txt": "About",
    "in/sales-2026-01.csv": "shop,n\nx,1",
    "in/sales-2026-02.csv": "n,shop\n2,x",
    "in/shops.jsonl": '{"shop": "x", "since": "2026-01-02T03:04:05Z"}\n{"shop": "y", "size": 1.234}',
  });
  succeeded(await lake(project, ["add", "in", "--name", "my-data", "--key", "shop"]));
  const { file_table_mapping, column_schema } = configOf(project, "bronze/my-data");
  expect(file_table_mapping).toEqual({ "sales-*.csv": "my_data_sales", "shops.jsonl": "my_data_shops" });
  expect(column_schema.my_data_shops).toMatchObject({
    since: { type: "timestamp", optional: true },
    size: { type: "decimal", optional: true },
  });
  expect(readFileSync(join(project, "datasets/gold/my-data/transform.sql"), "utf8")).toContain("my_data_shops");
});

test.each([
  [["a.csv", "--name", "Bad Name"], 2, "is not a valid name on AWS"],
  [["nothing.csv", "--name", "a"], 2, "does not exist"],
  [["a.csv", "--name", "a", "--key", "cod"], 2, 'Did you mean "code"?'],
  [["a.csv", "--name", "a", "--set", "colour=red"], 2, "with one of these keys"],
  [["a.csv", "--name", "a", "--set", "skip_lines=many"], 2, "skip_lines"],
  [["b.csv", "--name", "a"], 1, "Set delimiter.\n  With lake add, write that as --set"],
  [["a.csv", "--name", "x_quarantine"], 2, "Nothing was added"],
])("lake add %j adds nothing", async (args, code, message) => {
  const project = writeProject({
    "a.csv": "code,n\nx,1",
    "b.csv": "a,b;c\nx,y;z",
    "bronze/x": { source_url: "x.csv" },
  });
  expect(await lake(project, ["add", ...args])).toMatchObject({
    code,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
  expect(existsSync(join(project, "datasets/bronze", args[2]))).toBe(false);
});

test("a file with many unparsable rows is not added until a setting fixes them", async () => {
  const project = writeProject({ "a.csv": "name,released,ended\na,2024-01-02\nb,2025-01-02\nc,2020-01-02,2022-01-02" });
  const args = ["add", "a.csv", "--name", "a"];
  expect(await lake(project, args)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/2 rows of 3 cannot be read.*short_rows/),
  });
  expect(succeeded(await lake(project, [...args, "--set", "short_rows=true"]))).toContain("a.csv: 3 rows");
});

test("units and percent signs identify the decimal mark, but a group of three digits alone does not", async () => {
  const project = writeProject({
    "a.csv": 'Dia,Fechamento,Variação\n17.03.2025,130.834,"1,46%"\n18.03.2025,131.475,"-0,49%"',
    "b.csv": "day,close\nmon,130.834\ntue,131.475",
  });
  succeeded(await lake(project, ["add", "a.csv", "--name", "a"]));
  expect(configOf(project, "bronze/a").column_schema.a.Fechamento).toMatchObject({ type: "long", decimal_mark: "," });
  expect(succeeded(await lake(project, ["add", "b.csv", "--name", "b"]))).toMatch(
    /close +string +"130.834" could have/,
  );
});

test("extra header rows are skipped, and the publisher's marker for a missing value becomes NULL", async () => {
  const lines = ["Series,One month,One year", "Unit:,Percent,Percent", "Scale:,1,1", "Period,M01,Y01"];
  const rows = ["2025-01-02,4.45,4.17", "2025-01-03,ND,ND", "2025-01-06,4.43,4.17", "2025-01-07,4.42,4.19"];
  const project = writeProject({ "a.csv": [...lines, ...rows].join("\n") });
  expect(succeeded(await lake(project, ["add", "a.csv", "--name", "a"]))).toContain("a.csv: 4 rows");
  expect(configOf(project, "bronze/a")).toMatchObject({
    skip_rows_after_header: 3,
    column_schema: {
      a: { Series: { type: "date" }, "One year": { null_values: expect.arrayContaining(["ND", "NA"]) } },
    },
  });
});

test("each sheet of a workbook is a table, whatever the file is called next time", async () => {
  const project = writeProject({});
  const code = `from workbooks import xlsx
rows = [["Code", "Price"], [(7, "000"), 1.234]]
open("2026.xlsx", "wb").write(xlsx({"Shares": rows, "Bonds 2026": rows}))`;
  const env = { ...pythonVariables(), PYTHONPATH: join(CHECKOUT, "test/support") };
  succeeded(await start(pythonIn(await pythonEnvironment("dev")), ["-c", code], { cwd: project, env }).done);
  succeeded(await lake(project, ["add", "2026.xlsx", "--name", "fund"]));
  expect(configOf(project, "bronze/fund")).toMatchObject({
    file_table_mapping: { Shares: "fund_shares", "Bonds 2026": "fund_bonds" },
    column_schema: { fund_bonds: { Code: { type: "string" }, Price: { type: "decimal", precision: "18,6" } } },
  });
});

test("a JSON lines file without any objects is rejected with a clear message", async () => {
  const project = writeProject({ "a.jsonl": "1\n2\n" });
  expect((await lake(project, ["add", "a.jsonl", "--name", "a"])).stderr).toContain("holds no object");
});

const AWKWARD = join(CHECKOUT, "test/runtime/files/awkward");

test.each([
  ["lists of several lengths", 'counties,acres\n"23,12,53","4,136"\n7,20\n"5,9","963,309"'],
  ["pairs in a column named like IDs", 'county_ids,acres\n"23,12","4,136"\n"5,9","963,309"'],
  ["versions", "release,acres\n1.2.3,4.136\n1.5,963.309"],
])("%s do not determine the decimal mark of another column", async (_, text) => {
  const project = writeProject({ "a.csv": text });
  expect(succeeded(await lake(project, ["add", "a.csv", "--name", "a"]))).toMatch(/acres +string .*decimal_mark/);
  expect(Object.values(configOf(project, "bronze/a").column_schema.a)).toMatchObject([
    { type: "string" },
    { type: "string" },
  ]);
});

test("text cells among a workbook's real numbers get the sheet's decimal mark", async () => {
  const project = writeProject({});
  succeeded(await lake(project, ["add", join(AWKWARD, "text-among-numbers.xlsx"), "--name", "a"]));
  expect(configOf(project, "bronze/a").column_schema.a.Units).toMatchObject({ type: "long", decimal_mark: "," });
});

describe("an archive with an empty snapshot", () => {
  const envelope = (rows) => JSON.stringify({ items: rows, count: rows.length });
  const [first, second] = [[{ id: 1, n: "a" }], [1, 2].map((id) => ({ id, n: "b" }))];
  const csv = ["id,n\n1,a", "id,n\n1,b\n2,b"];

  test.each([
    ["a header alone, last", "csv", [...csv, "id,n\n"], undefined],
    ["no bytes, last", "csv", [...csv, ""], undefined],
    ["an empty array, last", "json", [first, second, []].map((rows) => JSON.stringify(rows)), undefined],
    ["an empty envelope, last", "json", [first, second, []].map(envelope), "items"],
    ["an empty envelope, first", "json", [[], first, second].map(envelope), "items"],
    ["two empty envelopes, last", "json", [first, second, [], []].map(envelope), "items"],
    ["an empty element, last", "xml", ['<a><b id="1" n="a"/><b id="2" n="b"/></a>', "<a></a>"], "b"],
  ])("gets the columns of the other snapshots: %s", async (...[, ending, texts, recordsKey]) => {
    const project = writeProject(
      Object.fromEntries(texts.map((text, day) => [`in/f-2026-01-0${day + 1}.${ending}`, text])),
    );
    const shown = succeeded(await lake(project, ["add", "--files", "in", "--key", "id", "--name", "a"]));
    const { records_key, column_schema } = configOf(project, "bronze/a");
    expect([records_key, ...Object.values(column_schema.a)]).toEqual([
      recordsKey,
      { target_name: "id", type: "long" },
      { target_name: "n", type: "string" },
    ]);
    expect(shown).toMatch(/The key id is unique.*would fail.*--skip-failed/s);
  });

  test("between other snapshots gets their records_key", async () => {
    const project = writeProject({});
    const archive = join(AWKWARD, "archive-with-an-empty-day");
    const shown = succeeded(await lake(project, ["add", "--files", archive, "--key", "id", "--name", "a"]));
    const { records_key, column_schema } = configOf(project, "bronze/a");
    expect([records_key, column_schema.a.id]).toEqual(["open", { target_name: "id", type: "long" }]);
    expect(shown).toContain("The snapshot of 2026-01-02 would fail: it has no rows");
  });

  test("is rejected if every snapshot is empty", async () => {
    const project = writeProject({ "in/2026-01-01.json": "[]", "in/2026-01-02.json": "[]" });
    expect(await lake(project, ["add", "--files", "in", "--key", "id", "--name", "a"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("it has no rows"),
    });
  });
});
