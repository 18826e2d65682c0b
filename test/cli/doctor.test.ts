import { readdirSync } from "node:fs";
import { join } from "node:path";
import { bronze, lake, temporaryFolder, writeProject } from "../support/project";

async function doctorFindings(project, env) {
  const { code, stdout } = await lake(project, ["doctor", "--json"], env);
  return {
    code,
    ...Object.fromEntries(
      JSON.parse(stdout).findings.map(({ subject, status, text }) => [subject, `${status}: ${text}`]),
    ),
  };
}

test("a working machine and a valid project pass, and an unset secret is only a note", async () => {
  expect(await doctorFindings(writeProject({ "bronze/a": bronze({ secrets: ["api/key"] }) }))).toMatchObject({
    code: 0,
    spark: "ok: Spark 3.5.4 with Delta",
    project: expect.stringContaining("ok: 1 dataset"),
    secret: 'note: bronze/a can use the secret "api/key". Set LAKE_SECRET_API_KEY to provide it.',
  });
});

test("all problems are reported together with their fixes, and nothing is installed", async () => {
  const [project, cache] = [writeProject({ "bronze/a": { source: "a.csv" } }), temporaryFolder()];
  expect(
    await doctorFindings(project, { LAKE_CACHE_DIR: cache, PATH: cache, JAVA_HOME: "", LAKE_SPARK_CONF: "{" }),
  ).toMatchObject({
    code: 1,
    system: expect.stringContaining("problem: LAKE_SPARK_CONF must be a JSON object"),
    python: expect.stringContaining("problem: Python 3 is missing. Install"),
    java: "note: There is no Java 17. The first run installs it.",
    project: expect.stringContaining('Did you mean "source_url"?'),
  });
  expect(readdirSync(cache)).toEqual([]);
  const { cache: cacheFinding } = await doctorFindings(project, {
    LAKE_CACHE_DIR: join(project, "config.json", "below"),
  });
  expect(cacheFinding).toContain("cannot be written. Set LAKE_CACHE_DIR");
});
