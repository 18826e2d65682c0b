import { CHECKOUT, lake, succeeded, temporaryFolder } from "../support/project";

const SQL = `SELECT 'a,"b"' || chr(10) || chr(27) AS text, '' AS empty, NULL AS nothing, 9007199254740993 AS big,
  CAST(1.5 AS decimal(4,2)) AS price, true AS flag, DATE '2026-01-31' AS day, ARRAY['x'] AS list, CAST('NaN' AS double) AS text`;

// Java is hidden, to show that a query does not need it.
const run = (...args) =>
  lake(CHECKOUT, ["query", ...args, "--warehouse", temporaryFolder()], { PATH: "", JAVA_HOME: "" });

test("json keeps types, every digit and every column", async () => {
  const text = succeeded(await run(SQL, "--format", "json"));
  expect(text).toContain('"big": 9007199254740993, "price": 1.50');
  expect(JSON.parse(text)).toMatchObject([
    { text: 'a,"b"\n\u001b', empty: "", nothing: null, flag: true, day: "2026-01-31", list: ["x"], text_2: "nan" },
  ]);
  expect(succeeded(await run("SELECT 1 WHERE false", "--format", "json"))).toBe("[]\n");
});

test("csv distinguishes NULL from an empty string", async () => {
  expect(succeeded(await run(SQL, "--format", "csv"))).toBe(
    'text,empty,nothing,big,price,flag,day,list,text\n"a,""b""\n\u001b","",,9007199254740993,1.50,true,2026-01-31,"[""x""]",nan\n',
  );
});

test("a table shows control characters instead of sending them to the terminal", async () => {
  expect(succeeded(await run("SELECT 'a' || chr(27) || chr(10) AS text, 5 AS number, NULL AS n"))).toBe(
    ["text       number     n", "---------  ------  ----", "a\\u001b\\n       5  NULL", "(1 row)", ""].join("\n"),
  );
});

test("a result of many batches keeps every row", async () => {
  const rows = JSON.parse(succeeded(await run("SELECT n FROM UNNEST(sequence(1, 12000)) AS t(n)", "--format", "json")));
  expect(rows.map(({ n }) => n)).toEqual(Array.from({ length: 12000 }, (_, index) => index + 1));
});

test("the error for a table that was never loaded explains how to load it", async () => {
  expect(await run("SELECT * FROM pp_dw_gold.fda_all_ndcs")).toEqual({
    code: 1,
    stdout: "",
    stderr: "pp_dw_gold.fda_all_ndcs was never loaded. Load it with: lake run gold/fda-all-ndcs\n",
  });
});
