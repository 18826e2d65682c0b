// Another tool and this project load the same made-up snapshots. The other tool's table, once imported, must equal
// the history that this project built.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { loadProject } from "../../lib/config/read/load-project";
import { pythonEnvironment } from "../../lib/toolchain/python";
import { sparkToolchain, sparkVariables } from "../../lib/toolchain/spark";
import { synthesize } from "../support/assembly";
import { FakeAws } from "../support/aws";
import { BUCKET } from "../support/deployment";
import { holdLock } from "../support/locks";
import { CHECKOUT, lake, query, start, succeeded, temporaryFolder, writeProject } from "../support/project";
import { expectRolesToMatchCalls, simulate } from "../support/simulation";

jest.setTimeout(1_200_000);

// The snapshots cover a change, a change back, a NULL, a late key, a removed key, and a removed key that returns.
const SNAPSHOTS = {
  "2026-01-01": ["001,3.50,2020-02-29", "002,1,", "003,7,2021-01-01", "004,4,"],
  "2026-01-05": ["001,3.75,2020-02-29", "002,,", "004,4,"],
  "2026-01-09": ["001,3.50,2020-02-29", "002,,", "003,7,2021-01-01", "005,5,"],
};
const columns = { code: {}, price: { type: "decimal" }, since: { type: "date" } };
const project = writeProject({
  "config.json": { environments: { prod: {} } },
  "bronze/prices": {
    source_url: "../../../files/2026-01-09.csv",
    column_schema: {
      prices: Object.fromEntries(
        Object.entries(columns).map(([name, column]) => [name, { target_name: name, ...column }]),
      ),
    },
  },
  "gold/prices": { source_datasets: ["bronze/prices"], temporal_config: { business_key: "code" } },
  ...Object.fromEntries(
    Object.entries(SNAPSHOTS).map(([day, rows]) => [`files/${day}.csv`, ["code,price,since", ...rows].join("\n")]),
  ),
});
const SQL =
  "SELECT code, price, since, active_from, active_to, status, version_id FROM pp_dw_gold.prices ORDER BY 1, 4";
const QUIET = { DO_NOT_TRACK: "1", SQLMESH__DISABLE_ANONYMIZED_ANALYTICS: "true", RUNTIME__DLTHUB_TELEMETRY: "false" };
const run = async (...args) => succeeded(await lake(project, args, { LAKE_WARM: "1" }));
let ours;

afterAll(() => lake(CHECKOUT, ["stop"]));
holdLock("spark");

beforeAll(async () => {
  await run("backfill", "prices", "--files", "files");
  ours = await query(project, SQL);
  expect(ours).toHaveLength(9);
});

/** Runs the other tool, and returns the folder that holds its exports. */
async function writtenBy(tool, group = tool) {
  const toolchain = await sparkToolchain(await pythonEnvironment(group));
  const scratch = temporaryFolder();
  const out = temporaryFolder();
  const env = { ...sparkVariables(toolchain, { scratch, log: join(scratch, "log") }), ...QUIET };
  const script = [join(CHECKOUT, "test/support/their_tables.py"), tool, join(project, "files"), out];
  const args = tool === "dlt" ? ["-P", ...script] : ["-P", "-m", "local.script", ...script];
  succeeded(await start(toolchain.python, args, { cwd: scratch, env }).done);
  return out;
}

/** Imports a table. Returns the resulting history and the counts of the next load. */
async function imported(...args) {
  const warehouse = ["--warehouse", temporaryFolder()];
  await run("import", "prices", ...args, ...warehouse);
  const history = await query(project, SQL, warehouse);
  const { datasets } = JSON.parse(await run("run", "prices", "--json", ...warehouse));
  return [history, ["new", "changed", "expired"].map((kind) => datasets[1][kind])];
}

test("an imported dlt table equals our history", async () => {
  const table = join(await writtenBy("dlt", "archives"), "history");
  expect(await imported(table, "--from", "dlt")).toEqual([ours, [0, 0, 0]]);
});

test("[release] an imported dbt snapshot equals our history, for each of dbt's ways to handle deletes", async () => {
  const out = await writtenBy("dbt");
  expect(await imported(join(out, "invalidate"), "--from", "dbt")).toEqual([ours, [0, 0, 0]]);
  const names = ["dbt_valid_from=began", "dbt_valid_to=ended", "dbt_is_deleted=gone"].flatMap((pair) => [
    "--column",
    pair,
  ]);
  expect(await imported(join(out, "new_record"), "--from", "dbt", ...names)).toEqual([ours, [0, 0, 0]]);
  // With deletes ignored, dbt did not record the removal of 003 or 004.
  const [history, counts] = await imported(join(out, "ignore"), "--from", "dbt");
  const stayed = ({ code }) => !["003", "004"].includes(code);
  expect([history.filter(stayed), counts]).toEqual([ours.filter(stayed), [0, 0, 1]]);
});

test("[release] an imported SQLMesh table equals our history, locally and from another bucket on AWS", async () => {
  const args = [join(await writtenBy("sqlmesh"), "history"), "--from", "sqlmesh", "--start", "2026-01-01"];
  expect(await imported(...args)).toEqual([ours, [0, 0, 0]]);

  const aws = new FakeAws();
  const synthesized = synthesize(project);
  await aws.start();
  try {
    await simulate(aws, synthesized);
    await aws.fetch("s3", "/theirs", { method: "PUT" });
    for (const name of readdirSync(args[0], { recursive: true }).filter((name) =>
      /(^|\/)[^.][^/]*\.(json|parquet)$/.test(name),
    ))
      await aws.fetch("s3", `/theirs/history/${name}`, { method: "PUT", body: readFileSync(join(args[0], name)) });
    succeeded(
      await lake(project, ["import", "prices", "s3://theirs/history", ...args.slice(1), "--env", "prod"], aws.env),
    );
    expect(await query(project, SQL, ["--warehouse", `s3://${BUCKET}`], aws.env)).toEqual(ours);
    await expectRolesToMatchCalls(aws, synthesized, loadProject(project).datasets.slice(1));
  } finally {
    await aws.stop();
  }
});
