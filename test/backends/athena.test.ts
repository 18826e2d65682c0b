// moto's Athena runs no SQL and has no pages, so these replies follow the shapes that the service documents.
import { AwsError, FakeAws } from "../support/aws";
import { bronze, lake, startLake, until, writeProject } from "../support/project";

const project = writeProject({ "bronze/a": bronze() });
const aws = new FakeAws();
const args = (sql, format = "json") => ["query", sql, "--env", "prod", "--format", format];

beforeAll(() => aws.start());
afterAll(() => aws.stop());

function athena({
  states = ["QUEUED", "RUNNING", "SUCCEEDED"],
  StatementType = "DML",
  columns = {},
  pages = [[]],
  StateChangeReason,
}) {
  aws.calls = [];
  aws.handlers = {
    StartQueryExecution: () => ({ QueryExecutionId: "query-1" }),
    StopQueryExecution: () => ({}),
    GetQueryExecution: () => ({
      QueryExecution: {
        StatementType,
        Status: { State: states.length > 1 ? states.shift() : states[0], StateChangeReason },
        Statistics: { DataScannedInBytes: 2_500_000 },
      },
    }),
    GetQueryResults: ({ NextToken = "0" }) => ({
      NextToken: pages[+NextToken + 1] && `${+NextToken + 1}`,
      ResultSet: {
        ResultSetMetadata: { ColumnInfo: Object.entries(columns).map(([Name, Type]) => ({ Name, Type })) },
        Rows: pages[+NextToken].map((row) => ({
          Data: row.map((cell) => (cell === null ? {} : { VarCharValue: cell })),
        })),
      },
    }),
  };
}

test("every page's rows arrive, with their types and NULLs, and the bytes scanned", async () => {
  const header = ["code", "count", "flag"];
  athena({
    columns: { code: "varchar", count: "bigint", flag: "boolean" },
    pages: [[header, ["007", "1", "true"]], [["code", null, "false"]], [["", "3", null]]],
  });
  const { code, stdout, stderr } = await lake(project, args("SELECT '$x ?'"), aws.env);
  expect([code, stderr]).toEqual([0, "Athena scanned 2.5 MB.\n"]);
  expect(JSON.parse(stdout)).toEqual([
    { code: "007", count: 1, flag: true },
    { code: "code", count: null, flag: false },
    { code: "", count: 3, flag: null },
  ]);
  expect(aws.called("StartQueryExecution")).toMatchObject([{ QueryString: "SELECT '$x ?'", WorkGroup: "pp-dw" }]);
});

test("a statement without a header row keeps its first row", async () => {
  athena({
    StatementType: "UTILITY",
    columns: { col_name: "string", data_type: "string" },
    pages: [[["code   \tstring  "]]],
  });
  expect((await lake(project, args("DESCRIBE x", "csv"), aws.env)).stdout).toBe("col_name,data_type\ncode,string\n");
});

test("the account is checked with the one call that needs no permission", async () => {
  const query = (account) =>
    lake(writeProject({ "config.json": { environments: { prod: { account } } } }), args("SELECT 1"), aws.env);
  athena({ states: ["SUCCEEDED"] });
  expect((await query("123456789012")).code).toBe(0);
  expect(aws.calls.filter(({ service }) => service !== "athena")).toMatchObject([{ operation: "GetCallerIdentity" }]);
  expect((await query("210987654321")).stderr).toMatch(/^The credentials are for account 123456789012, but/);
});

test("a failed query gives Athena's reason", async () => {
  athena({ states: ["FAILED"], StateChangeReason: "COLUMN_NOT_FOUND: line 1:8" });
  expect(await lake(project, args("SELECT x"), aws.env)).toEqual({
    code: 1,
    stdout: "",
    stderr: "Athena's query failed: COLUMN_NOT_FOUND: line 1:8\n",
  });
});

test("Ctrl-C cancels the query", async () => {
  athena({ states: ["RUNNING"] });
  const { child, done } = startLake(project, args("SELECT 1"), aws.env);
  await until(() => aws.called("GetQueryExecution").length);
  child.kill("SIGINT");
  expect((await done).code).toBe(130);
  expect(aws.called("StopQueryExecution")).toEqual([{ QueryExecutionId: "query-1" }]);
});

test("an environment that is not deployed gets a one-line error", async () => {
  aws.handlers = {
    StartQueryExecution: () => Promise.reject(new AwsError("InvalidRequestException", "WorkGroup is not found.")),
  };
  expect((await lake(project, args("SELECT 1"), aws.env)).stderr).toMatch(
    /^The environment prod is not deployed: .*\n$/,
  );
});
