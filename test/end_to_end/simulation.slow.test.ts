// Simulates AWS for FDA's datasets, and for the commands on a deployed environment.
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { loadProject } from "../../lib/config/read/load-project";
import { synthesize } from "../support/assembly";
import { FakeAws } from "../support/aws";
import { BUCKET } from "../support/deployment";
import { holdLock, prepare } from "../support/locks";
import { CHECKOUT, lake, query, start, succeeded, temporaryFolder, writeProject } from "../support/project";
import { expectRolesToMatchCalls, simulate } from "../support/simulation";

jest.setTimeout(1_500_000);

const WARM = { LAKE_WARM: "1" };
const TOKEN = "made-up/token+1";
const sample = (dataset, date) => join(CHECKOUT, "datasets/bronze", dataset, "sample", date);
const ROOT = { vars: { digits: 5, place: "local" }, environments: { prod: { vars: { place: "prod" } } } };
const LABELERS = `from pyspark.sql.functions import udf

def transform(tables, context):
    def labeler(code):
        from ndc.parts import start
        return start(code, context.vars["digits"])

    current = tables["fda_all_ndcs_history"].filter("status = 'current'")
    return current.groupBy(udf(labeler)("ndc_11").alias("labeler")).count()`;
const write = (files) => writeProject({ "config.json": ROOT, ...files }, project);
const aws = new FakeAws();
const project = temporaryFolder();
let printed;
let synthesized;
let publisher;

prepare(async () => {
  await aws.start();
  // This mock of FDA's site serves the last sample to requests that have the token.
  const zip = join(temporaryFolder(), "ndctext.zip");
  succeeded(
    await start("python3", ["-m", "zipfile", "-c", zip, "product.txt", "package.txt"], {
      cwd: sample("fda-cder", "2026-03-02"),
    }).done,
  );
  publisher = createServer(({ url }, reply) => {
    if (url === `/ndctext.zip?key=${encodeURIComponent(TOKEN)}`) reply.end(readFileSync(zip));
    else reply.writeHead(401).end();
  });
  await once(publisher.listen(0, "127.0.0.1"), "listening");

  const isFda = (path) => !/datasets\/\w+\/(?!fda-)[^/]+$/.test(path);
  cpSync(join(CHECKOUT, "datasets"), join(project, "datasets"), { recursive: true, filter: isFda });
  // The download goes through a fetch.py, so that the simulation covers custom fetch code too.
  write({
    "bronze/fda-cder/fetch.py": "from ndc.site import fetch",
    "python/ndc/site.py": "def fetch(context):\n    context.download(context.url)",
    "python/ndc/parts.py": "def start(code, digits):\n    return code[:digits]",
  });
  for (const [name, source_url] of [
    ["fda-cder", `http://127.0.0.1:${publisher.address().port}/ndctext.zip?key={{secret:fda/key}}`],
    ["fda-nsde", "s3://partner/daily/nsde.csv"],
  ]) {
    const file = join(project, "datasets/bronze", name, "config.json");
    writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, "utf8")), source_url }));
  }
  const labelers = {
    source_datasets: ["fda-all-ndcs"],
    description: "Packages by labeler.",
    column_descriptions: { labeler: "Its code." },
    expectations: [
      { name: "bound", condition: ":env = :place AND :env = 'prod' AND year(:run_date) > 2025", on_violation: "fail" },
    ],
    pii_columns: ["labeler"],
    dynamodb_sync: { table: "labelers", key: "labeler" },
  };
  write({ "gold/labelers": labelers, "gold/labelers/transform.py": LABELERS });

  synthesized = synthesize(project);
  await aws.fetch("s3", "/partner", { method: "PUT" });
  await aws.fetch("s3", "/partner/daily/nsde.csv", {
    method: "PUT",
    body: readFileSync(join(sample("fda-nsde", "2026-03-02"), "nsde.csv")),
  });
  await aws.call("secretsmanager", "CreateSecret", { Name: "fda/key", SecretString: TOKEN });
  printed = await simulate(aws, synthesized);
});
// The warm JVM stops before the lock is released.
afterAll(() => lake(CHECKOUT, ["stop"]));
holdLock("spark");

afterAll(async () => {
  publisher?.close();
  await aws.stop();
});

const onAws = ["--warehouse", `s3://${BUCKET}`];
const sources = (date) => ["fda-cder", "fda-nsde"].flatMap((name) => ["--source", `${name}=${sample(name, date)}`]);

/** Loads both samples on this machine. */
async function runLocally(args, secondRunEnv = {}) {
  // A local run would otherwise write to the same mock DynamoDB table.
  const config = readFileSync(join(project, "datasets/gold/labelers/config.json"));
  write({ "gold/labelers": { source_datasets: ["fda-all-ndcs"] } });
  succeeded(await lake(project, ["run", "--date", "2026-01-05", ...sources("2026-01-05"), ...args], WARM));
  succeeded(await lake(project, ["run", ...sources("2026-03-02"), ...args], { ...WARM, ...secondRunEnv }));
  write({ "gold/labelers/config.json": config });
}

/** Expects the gold tables of two warehouses to be equal, apart from the columns that describe a run. */
async function expectSameGold(first, second) {
  const rowsIn = async (warehouse, sql) => {
    const rows = await query(project, `SELECT * FROM pp_dw_gold.${sql}`, warehouse, aws.env);
    return rows.map(({ run_id, source_file, updated_at, ...row }) => row);
  };
  for (const [sql, count] of [
    ["fda_all_ndcs ORDER BY version_id", 8],
    ["labelers ORDER BY labeler", 4],
  ]) {
    const expected = await rowsIn(first, sql);
    expect(expected).toHaveLength(count);
    expect(await rowsIn(second, sql)).toEqual(expected);
  }
}

test("a load of an earlier date and today's download succeed, and only the first starts the crawlers", async () => {
  succeeded(await lake(project, ["run", "--env", "prod", "--date", "2026-01-05", ...sources("2026-01-05")], aws.env));
  expect(aws.called("StartCrawler")).toHaveLength(4);
  expect(succeeded(await lake(project, ["run", "--env", "prod"], aws.env))).toContain(
    "New: 1 | Changed: 2 | Expired: 1 | Total: 5",
  );
  expect(aws.called("StartCrawler")).toHaveLength(4);
  expect(printed.join("")).toContain("New: 1 | Changed: 2 | Expired: 1 | Total: 5");
});

test("the deployed jobs produce the same gold tables as a local run", async () => {
  await runLocally([]);
  await expectSameGold([], onAws);
});

test("[release] a cluster of two executors produces the same gold tables as one JVM", async () => {
  const settings = { ...JSON.parse(process.env.LAKE_SPARK_CONF), "spark.master": "local-cluster[2,1,1024]" };
  const single = ["--warehouse", temporaryFolder()];
  const cluster = ["--warehouse", temporaryFolder()];
  await runLocally(single);
  await runLocally(cluster, { LAKE_SPARK_CONF: JSON.stringify(settings), LAKE_WARM: "0" });
  await expectSameGold(single, cluster);
});

test("the declared tables have their logs' columns, written once, and keep Athena's markers", async () => {
  const { Table } = await aws.call("glue", "GetTable", { DatabaseName: "pp_dw_gold", Name: "fda_all_ndcs" });
  const described = await query(project, "DESCRIBE pp_dw_gold.fda_all_ndcs");
  const config = JSON.parse(readFileSync(join(project, "datasets/gold/fda-all-ndcs/config.json"), "utf8"));
  expect(Table.StorageDescriptor.Columns).toEqual(
    described.map(({ col_name: Name, data_type: Type }) => ({ Name, Type, Comment: config.column_descriptions[Name] })),
  );
  expect(Table.Description).toBe(config.description);
  expect(Table.Parameters).toMatchObject({ table_type: "delta", "spark.sql.sources.provider": "delta" });
  expect(Table.StorageDescriptor.SerdeInfo.Parameters.path).toBe(`s3://${BUCKET}/gold/fda-all-ndcs`);
  const updated = aws.called("UpdateTable").map(({ TableInput }) => TableInput.Name);
  // The crawled tables are updated too, to add their descriptions.
  expect(updated.sort()).toEqual([
    "fda_all_ndc",
    "fda_all_ndc_quarantine",
    "fda_all_ndcs",
    "fda_nsde",
    "fda_nsde_quarantine",
    "fda_packages",
    "fda_packages_quarantine",
    "fda_products",
    "fda_products_quarantine",
    "labelers",
  ]);
});

test("status, history, diff and time travel read the deployed bucket", async () => {
  const deployed = async (...args) =>
    JSON.parse(succeeded(await lake(project, [...args, "--env", "prod", "--json"], aws.env)));
  const local = async (...args) => JSON.parse(succeeded(await lake(project, [...args, "--json"])));
  const figures = ({ datasets }) => datasets.map(({ id, status, rows }) => [id, status, rows]);
  expect(figures(await deployed("status"))).toEqual(figures(await local("status")));
  expect((await deployed("history", "fda-all-ndcs")).map(({ version, changed }) => [version, changed])).toEqual([
    [1, 2],
    [0, 0],
  ]);
  expect(await deployed("diff", "fda-all-ndcs")).toEqual(await local("diff", "fda-all-ndcs"));
  const sql = "SELECT count(*) AS n FROM pp_dw_gold.fda_all_ndcs FOR VERSION AS OF 0";
  expect(await query(project, sql, ["--env", "prod"], aws.env)).toEqual([{ n: 5 }]);
});

test("the jobs tag PII in the catalog, sync DynamoDB, and publish their metrics", async () => {
  const { Table } = await aws.call("glue", "GetTable", { DatabaseName: "pp_dw_gold", Name: "labelers" });
  expect(Table.StorageDescriptor.Columns.map(({ Comment }) => Comment)).toEqual([
    "pii: personal data. Its code.",
    undefined,
  ]);
  const { Items } = await aws.call("dynamodb", "Scan", { TableName: "labelers" });
  const rows = await query(project, "SELECT * FROM pp_dw_gold.labelers ORDER BY labeler");
  expect(Items.map(({ labeler, count }) => [labeler.S, Number(count.N)]).sort()).toEqual(rows.map(Object.values));

  const member = (call, index, key) => call[`MetricData.member.${index}.${key}`];
  const last = aws
    .called("PutMetricData")
    .findLast((call) => member(call, 1, "Dimensions.member.1.Value") === "gold/fda-all-ndcs");
  expect(
    Object.fromEntries(
      [1, 2, 3, 4, 5].map((index) => [member(last, index, "MetricName"), Number(member(last, index, "Value"))]),
    ),
  ).toEqual({
    ...{ Rows: 5, Changes: 4, RejectedRows: 0, Failed: 0, Duration: expect.any(Number) },
  });
  expect(Date.parse(await aws.fetch("s3", `/${BUCKET}/runs/gold/labelers/_succeeded`))).toBeLessThan(Date.now());
  const { file } = JSON.parse(succeeded(await lake(project, ["report", "--env", "prod", "--json"], aws.env)));
  expect(readFileSync(file, "utf8")).toMatch(/pp-dw on AWS.*personal data\. Its code\./s);
});

test("the secret is in no template, argument, log or stored file", async () => {
  const results = [
    ...(await aws.fetch("s3", `/${BUCKET}?list-type=2`)).matchAll(/<Key>((?:runs\/|raw\/)[^<]*\.json)<\/Key>/g),
  ];
  expect(results).toHaveLength(14);
  const stored = await Promise.all(results.map(([, key]) => aws.fetch("s3", `/${BUCKET}/${key}`)));
  expect(
    JSON.stringify([synthesized.templates, aws.called("StartJobRun"), aws.called("StartExecution"), printed, stored]),
  ).not.toMatch(/made-up.{1,3}token/);
});

test("maintenance and a restore run as the job, and DynamoDB follows", async () => {
  const act = async (...args) => succeeded(await lake(project, [...args, "labelers", "--env", "prod"], aws.env));
  expect(await act("maintain")).toMatch(/gold\/labelers +optimized .* vacuumed/);
  expect(await act("restore", "--undo")).toMatch(/back to version 0, the load for 2026-01-05, .* DynamoDB: \d put/);
  const { Items } = await aws.call("dynamodb", "Scan", { TableName: "labelers" });
  const rows = await query(project, "SELECT * FROM pp_dw_gold.labelers FOR VERSION AS OF 0 ORDER BY labeler");
  expect(Items.map(({ labeler, count }) => [labeler.S, Number(count.N)]).sort()).toEqual(rows.map(Object.values));
});

test("each job's role allows the job's calls and EMRFS's folder markers, and denies writes to other datasets", async () => {
  await expectRolesToMatchCalls(aws, synthesized, loadProject(project).datasets);
});

test("a local Spark writes to its own bucket, and refuses a deployed bucket", async () => {
  const small = writeProject({
    "bronze/a": { source_url: "s3://partner/daily/" },
    "bronze/b": { incoming_files: { path: "s3://partner/daily" } },
  });
  await aws.fetch("s3", "/mine", { method: "PUT" });
  expect(succeeded(await lake(small, ["run", "--warehouse", "s3://mine/a lake", "--warm"], aws.env))).toMatch(
    /bronze\/a +3 rows\n.*bronze\/b +3 rows, 1 new file/,
  );
  await aws.fetch("s3", "/partner/daily/late.csv", { method: "PUT", body: "NDC11\n99999999999\n" });
  expect(succeeded(await lake(small, ["run", "b", "--warehouse", "s3://mine/a lake", "--warm"], aws.env))).toMatch(
    /bronze\/b +1 row, 1 new file/,
  );
  expect(
    await query(small, "SELECT min(ndc11) AS code FROM pp_dw_bronze.a", ["--warehouse", "s3://mine/a lake"], aws.env),
  ).toEqual([{ code: "09902020201" }]);
  expect(
    (await lake(small, ["query", "SELECT * FROM pp_dw_bronze.a", "--warehouse", "s3://mine/other"], aws.env)).stderr,
  ).toContain("was never loaded");

  const tags = synthesized
    .resources("EtlCoreStack", "S3::Bucket")[0]
    .Tags.map(({ Key, Value }) => `<Tag><Key>${Key}</Key><Value>${Value}</Value></Tag>`);
  await aws.fetch("s3", "/mine?tagging", {
    method: "PUT",
    body: `<Tagging><TagSet>${tags.join("")}</TagSet></Tagging>`,
  });
  expect(await lake(small, ["run", "--warehouse", "s3://mine"], aws.env)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("Use --env prod"),
  });
  expect(await lake(small, ["run", "--warehouse", "s3://absent"], aws.env)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("There is no bucket absent"),
  });
});
