// A new user's first minutes: only the committed files, an empty cache, and no Java.
import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { loadProject } from "../../lib/config/read/load-project";
import { prepare, takeTurn } from "../support/locks";
import { CHECKOUT, copyCheckout, query, start, succeeded, temporaryFolder, until } from "../support/project";

jest.setTimeout(900_000);

const clone = copyCheckout(join(temporaryFolder(), "a clone"));
const cache = temporaryFolder();

/** A PATH with all of this machine's programs but those that match. */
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

prepare(async () => {
  const killed = run("npm", ["start"]);
  await until(
    () => readdirSync(cache).some((name) => name.startsWith("python-local") && existsSync(join(cache, name, "bin"))),
    400,
  );
  process.kill(-killed.child.pid, "SIGKILL");
  await killed.done;
});
takeTurn("spark");

test("npm start recovers from a killed set-up, prints the README's history, and can be run again", async () => {
  const history = /```text\n(ndc_11 .*?)```/s.exec(readFileSync(join(CHECKOUT, "README.md"), "utf8"))[1];
  const first = await run("npm", ["start"]).done;
  expect(succeeded(first)).toContain(history);
  expect(first.stderr).toContain("Installing Java 17");
  const again = await run("npm", ["start"]).done;
  expect(succeeded(again)).toContain(history);
  expect(again.stderr).not.toMatch(/Installing|Spark stays/);
  succeeded(await run("npx", ["lake", "stop"]).done);
  // Nobody has waited for it.
  expect(first.stderr).not.toContain("archive");
  await until(
    () => readdirSync(cache).some((name) => /^classes/.test(name) && existsSync(join(cache, name, ".complete"))),
    600,
  );

  const suggested = again.stdout.split("\n").filter((line) => /^ {2}npx lake (status|diff|query)/.test(line));
  expect(suggested).toHaveLength(3);
  for (const line of suggested) expect(succeeded(await run("sh", ["-c", line]).done)).toMatch(/fda-all-ndcs|Exemplar/);
});

test("the drug warehouse's example queries answer from the sample", async () => {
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
