// Tests the package as another team installs it, outside the checkout.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packageIn, pythonEnvironment, pythonIn, uv } from "../../lib/toolchain/python";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { holdLock, prepare } from "../support/locks";
import {
  CHECKOUT,
  copyCheckout,
  filesIn,
  lake,
  query,
  start,
  succeeded,
  temporaryFolder,
  writeProject,
} from "../support/project";

jest.setTimeout(900_000);

const QUIET_FLAGS = ["--no-audit", "--no-fund", "--prefer-offline"];
const sh = async (cwd, line, env = {}) =>
  succeeded(await start("sh", ["-ec", line], { cwd, env: { LAKE_WARM: "1", ...env } }).done);
const readPackageJson = (folder) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
const codeBlock = (page, start) =>
  new RegExp(`\`\`\`\\w+\\n(${start}.*?)\`\`\``, "s").exec(readFileSync(join(CHECKOUT, page), "utf8"))[1];

/** Runs a page's commands. A text block after the commands must match the end of their output. */
async function runCommandsOf(page, folder) {
  const steps = [...readFileSync(join(CHECKOUT, page), "utf8").matchAll(/```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?/gs)];
  expect(steps.some(([, , shown]) => shown)).toBe(true);
  for (const [, commands, shown = ""] of steps) {
    const isDone = commands.startsWith("npm install") && existsSync(join(folder, "cdk.json"));
    const printed = isDone ? "" : await sh(folder, commands.replace(/^npm install.*/, ""));
    expect(printed.slice(printed.length - shown.length)).toBe(shown);
  }
}

async function install(source) {
  const folder = temporaryFolder();
  succeeded(await start("npm", ["install", "--prefix", folder, ...QUIET_FLAGS, source], { cwd: folder }).done);
  return folder;
}

let folder;
let tarball;
let repository;

prepare(async () => {
  // Packing rebuilds dist/, which other tests are running, so it happens in a copy.
  repository = copyCheckout(join(temporaryFolder(), "repository"));
  const packed = temporaryFolder();
  await sh(
    repository,
    "git init -q && git add . && git -c user.name=test -c user.email=test@example.org commit -qm test",
  );
  symlinkSync(join(CHECKOUT, "node_modules"), join(repository, "node_modules"));
  const [{ filename }] = JSON.parse(await sh(repository, `npm pack --json --pack-destination '${packed}'`));
  tarball = join(packed, filename);
  folder = await install(tarball);
});
// The warm JVM stops before the lock is released. The command runs in a folder that the tests do not delete.
afterAll(() => lake(CHECKOUT, ["stop"]));
holdLock("spark");

describe("from npm pack's tarball", () => {
  test("it contains only the files that are needed at run time", () => {
    const files = execFileSync("tar", ["tzf", tarball], { encoding: "utf8" }).trim().split("\n");
    expect([...new Set(files.map((file) => file.split("/")[1]))].sort()).toEqual(
      "LICENSE README.md datasets dist glue-scripts package.json requirements schemas shared templates wheels".split(
        " ",
      ),
    );
    expect(files.filter((file) => /pycache|dist\/.*\.whl$|requirements\/(?!local|java)/.test(file))).toEqual([]);
  });

  test("the README's first steps print what it shows", async () => {
    await sh(folder, codeBlock("README.md", "npm install").replace(/^npm install.*/, ""));
    expect(await sh(folder, "npx lake diff prices")).toBe(codeBlock("README.md", "gold/prices, from"));
    const schema = JSON.parse(readFileSync(join(folder, "datasets/gold/prices/config.json"), "utf8")).$schema;
    expect(existsSync(join(folder, "datasets/gold/prices", schema))).toBe(true);
    expect(readFileSync(join(folder, ".gitignore"), "utf8")).toContain(".lake/");
  });

  test("the tutorial prints what it shows", () => runCommandsOf("docs/tutorial.md", folder));

  test("the guide for dbt users prints what it shows, and its view has dbt's end dates", async () => {
    const page = "docs/how-to/from-dbt.md";
    await sh(folder, "npx lake init moved");
    const project = writeProject(filesIn(page), join(folder, "moved"));
    await runCommandsOf(page, project);
    expect(await query(project, `${codeBlock(page, "SELECT item_code")} ORDER BY active_from`)).toMatchObject([
      { price: 3.25, dbt_valid_from: "2025-03-01 00:00:00", dbt_valid_to: "2025-09-01 00:00:00" },
      { price: 3.5, dbt_valid_to: null },
    ]);
  });

  test("the runbook's undo reverts the last load", async () => {
    expect(await sh(folder, "npx lake restore prices --undo")).toContain(
      "back to version 0, the load for 2026-01-05, with 3 rows",
    );
  });

  test("--help and validate load neither the CDK nor the SDK", async () => {
    const spy = join(temporaryFolder(), "spy.cjs");
    writeFileSync(spy, 'process.on("exit", () => console.log(Object.keys(require.cache).join()))');
    const loaded = await sh(
      folder,
      `for command in --help validate; do node -r '${spy}' node_modules/.bin/lake $command; done`,
    );
    expect(loaded).toContain("dist/lake.js");
    expect(loaded + readFileSync(join(folder, "node_modules/medallion-lake/dist/lake.js"))).not.toMatch(
      /aws-cdk-lib\/|node_modules\/@aws-sdk/,
    );
  });

  test("the docs' app type-checks against it, and synthesizes", async () => {
    const app = filesIn("docs/aws.md")["app.ts"];
    writeProject({ "app.ts": app }, folder);
    const tools = join(CHECKOUT, "node_modules");
    const options = `--noEmit --strict --skipLibCheck --module node16 --typeRoots '${tools}/@types' --types node`;
    await sh(folder, `'${tools}/.bin/tsc' ${options} app.ts && CDK_OUTDIR=own '${tools}/.bin/tsx' app.ts`);
    expect(readFileSync(join(folder, "own/Platform.template.json"), "utf8")).toContain("/gold/prices/*");
  });

  test("a project in another folder depends on the same tarball, and may be the drug warehouse", async () => {
    await sh(folder, "npx lake init drugs --template drugs");
    expect(join(folder, "drugs", readPackageJson(join(folder, "drugs")).dependencies["medallion-lake"].slice(5))).toBe(
      tarball,
    );
    expect(await sh(folder, "npx lake validate --project drugs")).toContain("13 datasets");
    const samples = "datasets/bronze/rxnorm/sample";
    expect(readdirSync(join(folder, "drugs", samples), { recursive: true })).toEqual(
      readdirSync(join(CHECKOUT, samples), { recursive: true }),
    );
  });
});

test("[release] from a git URL, the tutorial, init, add, run, query and synth work", async () => {
  const folder = await install(`git+file://${repository}`);
  await runCommandsOf("docs/tutorial.md", folder);
  writeFileSync(join(folder, "shops.csv"), "Shop No,Town\n01,Oslo\n");
  await sh(
    folder,
    "npx lake init other && npx lake add shops.csv --name shops --key 'Shop No' && npx lake run bronze/shops",
  );
  expect(
    await sh(folder, `npx lake query "SELECT shop_no, town, status FROM pp_dw_gold.shops" --format csv`),
  ).toContain("01,Oslo,current");
  await sh(folder, "npx --no-install cdk synth");
  expect(readdirSync(join(folder, "cdk.out"))).toContain("gold-shops.template.json");
  for (const project of [folder, join(folder, "other")])
    expect(readPackageJson(project).dependencies["medallion-lake"]).toMatch(/^git\+file:/);
});

test("the wheel alone runs the docs' example, on Python 3.10 and a Spark with nothing but Delta set", async () => {
  const folder = temporaryFolder();
  await sh(CHECKOUT, `npm run task wheel -- '${folder}'`);
  const { javaHome, jars } = await sparkToolchain();
  // pyenv offers a version only if it is asked to.
  await sh(folder, `'${await uv()}' venv --no-project --python 3.10 venv`, { PYENV_VERSION: "3.10" });
  const python = pythonIn(join(folder, "venv"));
  for (const name of ["pyspark", "py4j", "delta"])
    symlinkSync(
      packageIn(await pythonEnvironment("local"), name),
      join(folder, "venv/lib/python3.10/site-packages", name),
    );
  const settings = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.driver.extraClassPath": jars.join(":"),
    "spark.ui.enabled": false,
    // These settings only make the test faster.
    "spark.databricks.delta.snapshotPartitions": 1,
    ...JSON.parse(process.env.LAKE_SPARK_CONF),
  };
  const env = {
    PYTHONPATH: join(
      folder,
      readdirSync(folder).find((name) => name.endsWith(".whl")),
    ),
    PYSPARK_SUBMIT_ARGS: `${Object.entries(settings)
      .map(([key, value]) => `--conf '${key}=${value}'`)
      .join(" ")} pyspark-shell`,
    PYSPARK_PYTHON: python,
    JAVA_HOME: javaHome,
    SPARK_LOCAL_IP: "127.0.0.1",
  };
  expect(await sh(folder, `'${python}' '${CHECKOUT}/examples/history.py' prices`, env)).toBe(
    codeBlock("docs/history.md", "New: "),
  );
});
