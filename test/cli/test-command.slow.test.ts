// Tests `lake test` on the shipped cases and on the case in the docs.
import { cpSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { holdLock } from "../support/locks";
import { CHECKOUT, filesIn, lake, succeeded, writeProject } from "../support/project";

jest.setTimeout(400_000);
holdLock("spark");
afterAll(() => lake(writeProject({}), ["stop"]));

const project = writeProject(filesIn("docs/transforms.md"));
const lakeTest = (...args) => lake(project, ["test", "--warm", ...args]);
const read = (path) => readFileSync(join(project, "datasets", path), "utf8");

test("the shipped cases pass, the docs' case fails as shown, and --update fixes it, all without a warehouse", async () => {
  for (const folder of ["datasets", "templates/starter/datasets"])
    cpSync(join(CHECKOUT, folder), join(project, "datasets"), { recursive: true });
  const first = JSON.parse(succeeded(await lakeTest("--json")));
  expect(first).toMatchObject({ status: "passed", passed: 15, failed: 0 });

  const config = readFileSync(join(project, "config.json"));
  writeProject({ ...filesIn("docs/testing.md"), "config.json": config }, project);
  const [, shown] = /\$ lake test recent-sales\n(.*?)```/s.exec(
    readFileSync(join(CHECKOUT, "docs/testing.md"), "utf8"),
  );
  expect(await lakeTest("recent-sales")).toMatchObject({ code: 1, stdout: shown });

  const undated = "gold/prices/tests/undated";
  writeProject({ [`${undated}/prices.json`]: [{ item_code: "1", price: 2 }], "config.json": config }, project);
  const { cases } = JSON.parse(
    succeeded(await lakeTest("recent-sales", "gold/prices", "--update", "--json", "--env", "dev")),
  );
  expect(cases.map(({ status }) => status)).toEqual(["updated", "passed", "updated"]);
  expect(read("silver/recent-sales/tests/a-week/expected.csv")).toBe("item_code,units\n001,1\n001,2\n");
  const { run_date } = JSON.parse(read(`${undated}/case.json`));
  expect(read(`${undated}/expected.csv`)).toBe(
    `item_code,name,price,active_from,active_to,status\n1,,2.00,${run_date},9999-12-31,current\n`,
  );
  expect(existsSync(join(project, ".lake"))).toBe(false);
});

test("a project's module may be named local, like the CLI's own package", async () => {
  const files = {
    "bronze/items": { source_url: "items.csv" },
    "bronze/items/items.csv": "code\n1\n",
    "silver/taxed": { source_datasets: ["items"] },
    "silver/taxed/transform.py": `import local
from pyspark.sql.functions import udf

def transform(tables):
    return tables["items"].select(udf(local.tax)("code").alias("tax"))`,
    "python/local.py": "def tax(code):\n    return code + '%'",
    "local.py": "raise SystemExit('a file in the current folder was imported')",
  };
  for (const code of ["1", "2"]) {
    files[`silver/taxed/tests/code-${code}/items.csv`] = `code\n${code}\n`;
    files[`silver/taxed/tests/code-${code}/expected.csv`] = `tax\n${code}%\n`;
  }
  const { stdout } = await lake(writeProject(files), ["test", "--warm", "--json"]);
  expect(JSON.parse(stdout)).toMatchObject({ status: "passed", passed: 2 });
});
