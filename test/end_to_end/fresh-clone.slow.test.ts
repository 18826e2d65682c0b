// Tests a new user's first minutes, with only the committed files, an empty cache, and no Java.
import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { loadProject } from "../../lib/config/read/load-project";
import { holdLock, prepare } from "../support/locks";
import { CHECKOUT, copyCheckout, query, start, succeeded, temporaryFolder, until } from "../support/project";

jest.setTimeout(900_000);

const clone = copyCheckout(join(temporaryFolder(), "a clone"));
const cache = temporaryFolder();

/** Returns a PATH that has all of this machine's programs, except those that match the pattern. */
function pathWithout(pattern) {
  const folder = temporaryFolder();
  for (const bin of process.env.PATH.split(delimiter).filter(
    (bin) => existsSync(bin) && !bin.includes("node_modules"),
  )) {
    for (const name of readdirSync(bin).filter((name) => !pattern.test(name))) {
      link(join(bin, name), join(folder, name));
    }
  }
  return folder;
}

function link(target, path) {
  try {
    symlinkSync(target, path);
  } catch {
    // An earlier folder of the PATH has a program of this name.
  }
}

const env = {
  LAKE_CACHE_DIR: cache,
  PATH: pathWithout(/^java$/),
  JAVA_HOME: "",
  LAKE_SPARK_CONF: "",
  LAKE_WARM: "1",
  CI: "",
};
const run = (command, args, more = {}) =>
  start(command, args, { cwd: clone, env: { ...env, ...more }, detached: true });

const readPage = (page) => readFileSync(join(CHECKOUT, page), "utf8");
const HISTORY_IN_README = /```text\n(ndc_11 .*?)```/s.exec(readPage("README.md"))[1];
const isInCache = (prefix, file) =>
  readdirSync(cache).some((name) => name.startsWith(prefix) && existsSync(join(cache, name, file)));
let setUpOutput;

prepare(async () => {
  const killed = run("npm", ["start"]);
  await until(() => isInCache("python-local", "bin"), 400);
  process.kill(-killed.child.pid, "SIGKILL");
  await killed.done;

  // The second attempt is interrupted once its set-up is complete, so that no install runs under the Spark lock.
  const second = run("npm", ["start"], { LAKE_WARM: "0", CI: "1" });
  await until(() => second.output.stderr.includes("starting Spark") || second.child.exitCode !== null, 800);
  if (second.child.exitCode === null) process.kill(-second.child.pid, "SIGINT");
  setUpOutput = (await second.done).stderr;
});

test("npm start recovers from a killed set-up, and installs Java if it is missing", () => {
  expect(setUpOutput).toMatch(/Installing Java 17.*starting Spark/s);
});

describe("with Spark", () => {
  let started;
  afterAll(() => run("npx", ["lake", "stop"]).done);
  holdLock("spark");
  beforeAll(async () => {
    started = await run("npm", ["start"]).done;
  });

  test("npm start prints the README's history, and waits for no further install", () => {
    expect(succeeded(started)).toContain(HISTORY_IN_README);
    expect(started.stderr).not.toMatch(/Installing|archive/);
  });

  test("the commands that npm start suggests work", async () => {
    const suggested = started.stdout.split("\n").filter((line) => /^ {2}npx lake (status|diff|query)/.test(line));
    expect(suggested).toHaveLength(3);
    for (const line of suggested)
      expect(succeeded(await run("sh", ["-c", line]).done)).toMatch(/fda-all-ndcs|Exemplar/);
  });

  test("[release] npm start can be run again, on the warm JVM", async () => {
    const again = await run("npm", ["start"]).done;
    expect(succeeded(again)).toContain(HISTORY_IN_README);
    expect(again.stderr).not.toMatch(/Installing|Spark stays/);
  });

  test("the drug warehouse's example queries return the expected rows from the sample", async () => {
    const blocks = readFileSync(join(CHECKOUT, "docs/drug-warehouse.md"), "utf8").matchAll(/```sql\n(.*?)```/gs);
    const answers = [];
    for (const [, sql] of blocks) answers.push((await query(clone, sql, [], env)).map(Object.values));
    const product = ["exemplastatin 20 MG Oral Tablet [Exemplar]", "exemplastatin"];
    expect(answers).toEqual([
      [
        [...product, "EPC", "Example Reductase Inhibitor"],
        [...product, "DISEASE", "Hypothetical Fever"],
      ],
      [
        ["Pretend Pharma", "Exemplar"],
        [expect.any(String), "Fictaprin"],
      ],
      [
        ["Example Reductase Inhibitor", 2, 2],
        ["Sample Antibody", 1, 1],
      ],
    ]);
  });
});

test("the class archive is built in the background", async () => {
  await until(() => isInCache("classes", ".complete"), 850);
  expect(isInCache("classes", "spark.jsa")).toBe(true);
});

test("cdk synth needs no credentials, Docker, Python or Java", async () => {
  const bare = { PATH: pathWithout(/^(java|python|docker)/), AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" };
  succeeded(await run("npx", ["cdk", "synth"], bare).done);
  expect(readdirSync(join(clone, "cdk.out")).filter((name) => name.endsWith(".template.json"))).toEqual(
    ["EtlCoreStack", "EtlPipelineStack", ...loadProject(clone).datasets.map(({ id }) => id.replace("/", "-"))]
      .map((id) => `${id}.template.json`)
      .sort(),
  );
  const typo = await run("npx", ["cdk", "synth", "-c", "env=prd"], bare).done;
  expect([typo.code, typo.stderr]).toEqual([1, expect.stringContaining('Did you mean "prod"?')]);
});
