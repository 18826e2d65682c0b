import { readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { LakeError } from "../../lib/errors";
import { lake, median, timed, withScratchFolder } from "../measure";

/** Times `npm start` against a plain script with as many commits, and `lake query` against a new Spark process. */
export const sampleSpeed = () =>
  withScratchFolder(async (folder) => {
    const warehouse = join(folder, "lake");
    const start = await timed("npm", ["start", "--", warehouse]);
    const commits = readdirSync(warehouse, { recursive: true, encoding: "utf8" })
      .filter((path) => /_delta_log\/\d+\.json$/.test(path))
      .map((path) => join(folder, "bare", dirname(dirname(path))));
    const bare = await lake(warehouse, ["exec", "bench/bare_commits.py", ...commits]);
    console.log(
      `\nnpm start: ${start.seconds.toFixed(0)} s for ${commits.length} commits. A plain script: ${bare.seconds.toFixed(0)} s. Ratio: ${(start.seconds / bare.seconds).toFixed(2)}.`,
    );
    await querySpeed(warehouse);
  });

async function querySpeed(warehouse: string): Promise<void> {
  const sql = (table: string) => `SELECT count(DISTINCT labeler_name) FROM ${table} WHERE status = 'current'`;
  const script = join(warehouse, "query.py");
  writeFileSync(
    script,
    "import sys\nfrom pyspark.sql import SparkSession\nprint(SparkSession.builder.getOrCreate().sql(sys.argv[1]).collect()[0][0])",
  );
  const times: [number[], number[]] = [[], []];
  for (let round = 0; round < 3; round++) {
    const ours = await lake(warehouse, ["query", sql("pp_dw_gold.fda_all_ndcs"), "--format", "csv"]);
    const spark = await lake(warehouse, ["exec", script, sql(`delta.\`${warehouse}/gold/fda-all-ndcs\``)]);
    if (ours.stdout.split("\n").at(-1) !== spark.stdout) throw new LakeError("The two queries gave different answers.");
    times[0].push(ours.seconds);
    times[1].push(spark.seconds);
  }
  const [ours = 0, spark = 0] = times.map(median);
  console.log(
    `lake query: ${ours.toFixed(2)} s. A new Spark process: ${spark.toFixed(1)} s, ${(spark / ours).toFixed(0)} times as long.`,
  );
}
