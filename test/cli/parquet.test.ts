// Tests `--out FILE.parquet` against a mock of Athena. test/local/test_parquet_output.py covers each type.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pythonEnvironment, pythonIn } from "../../lib/toolchain/python";
import { FakeAws } from "../support/aws";
import { bronze, lake, succeeded, temporaryFolder, writeProject } from "../support/project";

const project = writeProject({ "bronze/a": bronze() });
const aws = new FakeAws();

beforeAll(() => aws.start());
afterAll(() => aws.stop());

function exportFromAthena(row, file) {
  const ColumnInfo = [
    { Name: "price", Type: "decimal", Precision: 10, Scale: 2 },
    { Name: "day", Type: "date" },
  ];
  const Rows = [["price", "day"], row].map((cells) => ({ Data: cells.map((VarCharValue) => ({ VarCharValue })) }));
  aws.handlers = {
    StartQueryExecution: () => ({ QueryExecutionId: "query-1" }),
    GetQueryExecution: () => ({ QueryExecution: { StatementType: "DML", Status: { State: "SUCCEEDED" } } }),
    GetQueryResults: () => ({ ResultSet: { ResultSetMetadata: { ColumnInfo }, Rows } }),
  };
  return lake(project, ["query", "SELECT price, day FROM a", "--env", "prod", "--out", file], aws.env);
}

test("the file has the types that Athena reports", async () => {
  const file = join(temporaryFolder(), "out.parquet");
  succeeded(await exportFromAthena(["1.50", "2026-01-31"], file));
  const script = "import sys, pyarrow.parquet as pq; print(pq.read_table(sys.argv[1]).to_pylist())";
  expect(execFileSync(pythonIn(await pythonEnvironment("local")), ["-c", script, file], { encoding: "utf8" })).toBe(
    "[{'price': Decimal('1.50'), 'day': datetime.date(2026, 1, 31)}]\n",
  );
});

test("a value that cannot be converted leaves an existing file untouched", async () => {
  const folder = temporaryFolder();
  const file = join(folder, "out.parquet");
  writeFileSync(file, "earlier");
  expect(await exportFromAthena(["1.50", "never"], file)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("The result cannot be written as Parquet"),
  });
  expect([readdirSync(folder), readFileSync(file, "utf8")]).toEqual([["out.parquet"], "earlier"]);
});
