import { join } from "node:path";
import { snapshotsByDataset, splitByTable } from "../../lib/cli/backfill/split-archive";
import { selectDataset, selectDatasets } from "../../lib/cli/operate/options";
import { planRuns } from "../../lib/cli/run-plan";
import { inEnvironment } from "../../lib/config/environment";
import { findCases } from "../../lib/config/read/find-cases";
import { loadProject } from "../../lib/config/read/load-project";
import { jobSpec } from "../../lib/config/spec/job-spec";
import { bronze, silver, writeProject } from "../support/project";

const database = {
  url: "jdbc:postgresql://db.example.org/sales",
  tables: { customer: "public.customer", staff: "public.staff" },
};
const histories = { customer: { business_key: "id" }, staff: { business_key: "id", grain: "timestamp" } };
const shop = (bronzeKeys = {}, goldKeys = {}) => ({
  "bronze/shop": { database, ...bronzeKeys },
  "gold/shop": { source_datasets: ["bronze/shop"], histories, ...goldKeys },
});
const load = (files) => loadProject(writeProject(files));
const ids = (datasets) => datasets.map(({ id }) => id);
const specsOf = (project) => Object.fromEntries(project.datasets.map((each) => [each.id, jobSpec(project, each)]));

test("each table has the spec of a one-table dataset, with its own part of the config", () => {
  const specs = specsOf(
    load(
      shop({
        database: { ...database, columns: { staff: { id: "int" } } },
        exclude_columns: ["staff.password", "token"],
        table_descriptions: { staff: "Employees" },
        column_descriptions: { "staff.id": "The number" },
        expectations: [{ name: "some", table: "staff", min_rows: 1, on_violation: "fail" }],
      }),
    ),
  );
  expect(specs["bronze/shop.staff"]).toMatchObject({
    description: "Employees",
    grain: "timestamp",
    results_path: "runs/bronze/shop.staff",
    source: { raw_path: "raw/shop.staff", database: { table: "public.staff", columns: { id: "int" } } },
    tables: [
      {
        name: "staff",
        path: "bronze/shop/staff",
        quarantine: { path: "quarantine/bronze/shop/staff_quarantine" },
        column_descriptions: { id: "The number" },
        expectations: [{ name: "some" }],
        excluded_columns: [
          { name: "password", must_match: true },
          { name: "token", must_match: false },
        ],
      },
    ],
  });
  const { description, grain, tables } = specs["bronze/shop.customer"];
  expect([description, grain, tables[0].expectations, tables[0].column_descriptions]).toEqual([null, "day", [], {}]);
  expect(tables[0].excluded_columns).toMatchObject([{ name: "token", must_match: false }]);
  expect(specs["gold/shop.staff"].inputs).toMatchObject([{ dataset: "bronze/shop.staff", path: "bronze/shop/staff" }]);
});

test("a new table changes the spec of no other table, nor that of a query that reads the whole dataset", () => {
  const reader = silver(
    "names",
    ["gold/shop"],
    {},
    "-- not from staff\nSELECT id AS staff, 'staff' FROM `Customer_History`",
  );
  const before = specsOf(load({ ...shop(), ...reader }));
  const more = shop(
    { database: { ...database, tables: { ...database.tables, film: "film" } } },
    { histories: { ...histories, film: { business_key: "id" } } },
  );
  expect(specsOf(load({ ...more, ...reader }))).toMatchObject(before);
  expect(before["silver/names"].inputs.map(({ dataset }) => dataset)).toEqual(["gold/shop.customer"]);
});

test("an adopted table keeps the id and every path that it had as a dataset", () => {
  const alone = specsOf(
    load({
      "bronze/customer": { database: { url: database.url, table: "public.customer" } },
      "gold/customer": { source_datasets: ["bronze/customer"], temporal_config: histories.customer },
    }),
  );
  const project = load(shop({ adopted_tables: ["customer"] }, { adopted_tables: ["customer"] }));
  const adopted = specsOf(project);
  for (const [id, spec] of Object.entries(alone)) {
    const tables = spec.tables.map((table) => ({ ...table, crawler: null }));
    expect(adopted[id]).toMatchObject({ ...spec, tables, config_file: expect.stringContaining("/shop/") });
  }
  for (const name of ["customer", "shop.customer", "gold/customer", "gold/shop.customer"])
    expect(ids(selectDataset(project, name))).toEqual(["gold/customer"]);
});

test("a command takes a dataset or a table, with or without its layer", () => {
  const project = load(shop());
  expect(ids(selectDatasets(project, ["shop.staff"]))).toEqual(["bronze/shop.staff", "gold/shop.staff"]);
  expect(ids(selectDatasets(project, ["bronze/shop"]))).toEqual(["bronze/shop.customer", "bronze/shop.staff"]);
  expect(ids(selectDataset(project, "shop"))).toEqual(["gold/shop.customer", "gold/shop.staff"]);
  expect(() => selectDataset(project, "shop.staf")).toThrow('Did you mean "shop.staff"?');
  const [plan] = planRuns(project, ["shop.staff"], { forceOnly: ["gold/shop.staff"] });
  expect([ids(plan.named), ids(plan.datasets)]).toEqual([
    ["bronze/shop.staff"],
    ["bronze/shop.staff", "gold/shop.staff"],
  ]);
  expect([plan.force, plan.forced]).toEqual([false, ["gold/shop.staff"]]);
  expect(() => planRuns(project, ["shop.staff"], { forceOnly: ["shop.customer"] })).toThrow("not in this run");
});

test("source_datasets and histories take one table of a dataset that maps files to tables", () => {
  const specs = specsOf(
    load({
      "bronze/zip": bronze({ file_table_mapping: { "a.csv": "a", "b.csv": "b" } }),
      "gold/zip": { source_datasets: ["bronze/zip"], histories: { b: { business_key: "id" } } },
      "gold/copy": { source_datasets: ["bronze/zip.a"] },
    }),
  );
  expect(specs["gold/zip.b"].inputs).toMatchObject([{ dataset: "bronze/zip", path: "bronze/zip/b" }]);
  expect(specs["gold/copy"].inputs).toMatchObject([{ dataset: "bronze/zip", path: "bronze/zip/a" }]);
});

test("--source and samples give each table the file that has its name", () => {
  const project = load({
    ...shop(),
    "all/Customer.csv.gz": "",
    "all/public.staff.parquet": "",
    "some/customer.csv": "",
    "bronze/shop/sample/2026-01-01/customer.csv": "",
    "bronze/shop/sample/2026-01-01/staff.csv": "",
    "bronze/shop/sample/2026-01-02/staff.csv": "",
  });
  const urls = ({ sources }) => [...sources.values()].map(({ url }) => url.slice(project.folder.length));
  const withSource = (folder) => planRuns(project, [], { source: [`shop=${join(project.folder, folder)}`] })[0];
  expect(urls(withSource("all"))).toEqual(["/all/Customer.csv.gz", "/all/public.staff.parquet"]);
  const [onlyStaff] = planRuns(project, ["shop.staff"], { source: [`shop.staff=${join(project.folder, "all")}`] });
  expect(urls(onlyStaff)).toEqual(["/all/public.staff.parquet"]);
  expect(() => withSource("some")).toThrow("--source has no file for bronze/shop.staff");
  expect(planRuns(project, [], { sample: true }).map(urls)).toEqual([
    ["/datasets/bronze/shop/sample/2026-01-01/customer.csv", "/datasets/bronze/shop/sample/2026-01-01/staff.csv"],
    ["/datasets/bronze/shop/sample/2026-01-02/staff.csv"],
  ]);
});

test("an archive is split by the names of its files and folders, and a file of no table is refused", () => {
  const members = selectDatasets(load(shop()), ["bronze/shop"]);
  const snapshot = (root, ...names) => ({
    url: null,
    files: Object.fromEntries(names.map((name) => [name, root + name])),
  });
  const split = splitByTable(members, {
    "2026-01-01": snapshot("/x/2026-01-01/", "customer.csv", "staff/part-1.csv"),
    "2026-01-02": snapshot("/x/", "customer_2026-01-02.csv", "20260102-staff.csv"),
    "2026-01-03": snapshot("/x/2026-01-03/staff/", "part-1.csv"),
  });
  const names = (id) => Object.values(split[id]).flatMap(({ files }) => Object.keys(files));
  expect(names("bronze/shop.customer")).toEqual(["customer.csv", "customer_2026-01-02.csv"]);
  expect(names("bronze/shop.staff")).toEqual(["staff/part-1.csv", "20260102-staff.csv", "part-1.csv"]);
  const strangers = [
    snapshot("/x/2026-01-01/", "film.csv"),
    snapshot("/x/staff/2026-01-01/", "film.csv", "customer.csv"),
  ];
  for (const stranger of strangers)
    expect(() => splitByTable(members, { "2026-01-01": stranger })).toThrow("It is not clear which table");
});

test("a backfill of one table takes only its own files from an archive of all tables", () => {
  const project = load(shop());
  const filesOf = (archive) => {
    const snapshots = snapshotsByDataset(project, "shop.staff", selectDataset(project, "bronze/shop.staff"), archive);
    return Object.values(snapshots["bronze/shop.staff"]).flatMap(({ files }) => Object.keys(files));
  };
  const day = (...names) => ({ url: null, files: Object.fromEntries(names.map((name) => [name, `/x/y/${name}`])) });
  expect(filesOf({ 1: day("customer.csv", "staff.csv"), 2: day("customer.csv") })).toEqual(["staff.csv"]);
  expect(filesOf({ 1: day("export.csv") })).toEqual(["export.csv"]);
});

test("a table may be named like a property of every object", () => {
  const files = {
    "bronze/a": { database: { ...database, tables: { constructor: "a" }, columns: {} }, table_descriptions: {} },
  };
  expect(specsOf(inEnvironment(load(files), "prod"))["bronze/a.constructor"].tables[0].columns).toEqual([]);
});

test("an environment overrides the whole dataset, and may rename single topics", () => {
  const files = (overrides) => ({
    "config.json": { environments: { dev: { datasets: overrides } } },
    "bronze/feed": { kafka: { bootstrap_servers: "a:1", topics: { a: "prod.a", b: "prod.b" } } },
  });
  const dev = inEnvironment(
    load(files({ feed: { kafka: { bootstrap_servers: "b:1", topics: { b: "dev.b" } } } })),
    "dev",
  );
  expect(Object.values(specsOf(dev)).map(({ source: { kafka } }) => [kafka.bootstrap_servers, kafka.topic])).toEqual([
    ["b:1", "prod.a"],
    ["b:1", "dev.b"],
  ]);
  expect(() => load(files({ "feed.a": { timeout_minutes: 5 } }))).toThrow("whose tables share one job");
  expect(() => load(files({ feed: { kafka: { topics: { c: "c" } } } }))).toThrow("is not a table of bronze/feed");
});

test("a case is in the folder of its table", () => {
  const casesIn = (folder) => {
    const project = load({ ...shop(), [`gold/shop/tests/${folder}/staff.csv`]: "id" });
    return findCases(project, project.datasets, "2026-01-01");
  };
  expect(casesIn("staff/one")).toMatchObject([{ dataset: "gold/shop.staff", name: "one" }]);
  expect(() => casesIn("one")).toThrow("a case is in tests/<table>/<case>/");
});

const folders = (entries) => ({ "bronze/dms": { incoming_files: { path: "in", folders: entries } } });

test.each([
  [shop({ database: { ...database, table: "a" } }), "needs exactly one of table, tables and query"],
  [shop({ database: { ...database, url: "jdbc:sqlserver://a" } }), "only from PostgreSQL, MySQL and MariaDB"],
  [shop({ database: { ...database, columns: { id: "int" } } }), "must hold the columns of one table"],
  [shop({ exclude_columns: ["staf.password"] }), '"staf" is not a table of this dataset. Did you mean "staff"?'],
  [shop({ exclude_columns: ["meta_run_id"] }), "is a column that bronze adds"],
  [shop({ column_descriptions: { id: "A number" } }), "must be written as <table>.<column>"],
  [shop({ column_schema: { film: { a: { target_name: "a" } } } }), '"film" is not a table of this dataset'],
  [shop({ adopted_tables: ["film"] }), '"film" is not a table of this dataset'],
  [
    shop({}, { histories: { custmer: { business_key: "id" } } }),
    "histories.custmer: is not a table of source_datasets",
  ],
  [shop({}, { histories: { staff: { business_key: ["id", "ID"] } } }), 'histories.staff.business_key: "id" is listed'],
  [shop({}, { temporal_config: { business_key: "id" } }), "conflicts with histories"],
  [shop({}, { dynamodb_sync: { table: "abc" } }), "dynamodb_sync: is for one table"],
  [{ ...shop(), "gold/shop/transform.sql": "SELECT 1" }, "would never run"],
  [{ ...shop(), "bronze/staff": bronze() }, "its table staff conflicts with that of bronze/shop.staff"],
  [{ "bronze/a": bronze({ adopted_tables: ["a"] }) }, "adopted_tables: is for a dataset with database.tables"],
  [{ "bronze/a": { database: { ...database, tables: { a: "a" } }, adopted_tables: ["a"] } }, "Rename this dataset"],
  [{ "bronze/a": { kafka: { bootstrap_servers: "a:1" } } }, "needs exactly one of topic and topics"],
  [
    { "bronze/a": { kafka: { bootstrap_servers: "a:1", topics: { a: "a" } }, key_columns: ["id"] } },
    "is for one topic",
  ],
  [folders({ a: "x", b: "x/y/" }), 'is within the folder of "a"'],
  [folders({ a: "../x" }), "must be a subfolder of path"],
])("config %# is rejected", (files, message) => {
  expect(() => load(files)).toThrow(message);
});

test("two jobs cannot read each other, even through different tables", () => {
  const files = {
    ...shop(
      {},
      { source_datasets: ["bronze/shop", "back"], histories: { ...histories, back: { business_key: "id" } } },
    ),
    ...silver("back", ["gold/shop.staff"]),
  };
  expect(() => load(files)).toThrow("makes a cycle: silver/back reads gold/shop reads silver/back");
});
