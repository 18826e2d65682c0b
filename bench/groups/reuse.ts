import { cpSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { LakeError } from "../../lib/errors";
import { archiveClasses } from "../../lib/toolchain/class-archive";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { lake, median, withScratchFolder } from "../measure";
import { generateSnapshots } from "./daily";

const ROWS = 380_000;
/** The first load is not timed, and neither is one more round that warms the JVM. */
const WARM_UP_ROUNDS = 2;

const PROJECT_FILES = {
  "bronze/items/config.json": { dataset: "items", source_url: "files", file_table_mapping: { "*.parquet": "items" } },
  "silver/clean/config.json": { dataset: "clean", source_datasets: ["bronze/items"] },
  "silver/clean/transform.sql": "SELECT * FROM items WHERE code IS NOT NULL",
  "gold/items/config.json": { dataset: "items", source_datasets: ["clean"], temporal_config: { business_key: "code" } },
};

/** Times complete commands that load a changed file, in turns with commands that load the same file again. */
export const unchangedFile = (rounds: number) =>
  withScratchFolder(async (folder) => {
    await archiveClasses(await sparkToolchain());
    for (const [path, content] of Object.entries(PROJECT_FILES)) {
      mkdirSync(dirname(join(folder, "datasets", path)), { recursive: true });
      writeFileSync(join(folder, "datasets", path), typeof content === "string" ? content : JSON.stringify(content));
    }
    const snapshots = await generateSnapshots(ROWS, WARM_UP_ROUNDS + rounds);
    const large = await timeRounds(join(folder, "large"), rounds, (round) => {
      const files = join(folder, "files", `${round}`);
      for (const name of readdirSync(join(snapshots, `${round}`)).filter((name) => name.endsWith(".parquet")))
        cpSync(join(snapshots, `${round}`, name), join(files, name));
      return ["--project", folder, "--warm", "--source", `bronze/items=${files}`];
    });
    await lake(folder, ["stop"]);
    const small = await timeRounds(join(folder, "small"), rounds, (round) => {
      const file = join(folder, "prices.csv");
      writeFileSync(file, `Item Code,Name,Price\n001,Tea,${round}.50\n002,Milk,1.00\n003,Bread,2.00\n`);
      return ["--project", "templates/starter", "--no-warm", "--source", `bronze/prices=${file}`];
    });
    const lines = [
      [`${ROWS.toLocaleString("en")} rows through bronze, silver and gold, warm`, ...large],
      ["Three rows through bronze and gold, cold", ...small],
    ];
    console.log(
      `\n${formatTable([`Median of ${rounds}`, "changed", "unchanged", "ratio"], lines, [false, true, true, true])}`,
    );
  });

/** `prepare` writes a round's file, and returns the options that load it. Returns both times and their ratio. */
async function timeRounds(warehouse: string, rounds: number, prepare: (round: number) => string[]): Promise<string[]> {
  const times = { changed: [] as number[], unchanged: [] as number[] };
  let day = 0;
  for (let round = 0; round < WARM_UP_ROUNDS + rounds; round++) {
    const options = prepare(round);
    for (const kind of ["changed", "unchanged"] as const) {
      const date = new Date(Date.UTC(2026, 0, ++day)).toISOString().slice(0, 10);
      const { seconds, stdout } = await lake(warehouse, ["run", "--date", date, "--json", ...options]);
      const datasets: { reused?: boolean }[] = JSON.parse(stdout).datasets;
      if (datasets.some(({ reused = false }) => reused !== (kind === "unchanged")))
        throw new LakeError(`The run of the ${kind} file reused other tables than expected.`);
      console.error(`  ${kind}, ${date}: ${seconds.toFixed(2)} s`);
      if (round >= WARM_UP_ROUNDS) times[kind].push(seconds);
    }
  }
  const [changed, unchanged] = [median(times.changed), median(times.unchanged)];
  return [changed.toFixed(1), unchanged.toFixed(2), (unchanged / changed).toFixed(2)];
}
