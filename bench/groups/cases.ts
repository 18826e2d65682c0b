import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { loadProject } from "../../lib/config/read/load-project";
import { lake, median, withScratchFolder } from "../measure";

const CASES = 20;

/** Times complete `lake test` commands on a warm Spark. The cases are copied in rotation from the drug datasets. */
export const twentyCases = (rounds: number) =>
  withScratchFolder(async (folder) => {
    const { datasets } = loadProject(".");
    const mixes = {
      "All the drug datasets": datasets,
      "One SQL transform, with three inputs": datasets.filter(({ id }) => id === "silver/fda-all-ndc"),
      "One history, with two snapshots": datasets.filter(({ id }) => id === "gold/fda-all-ndcs"),
    };
    const lines = [];
    for (const [name, chosen] of Object.entries(mixes)) {
      const project = join(folder, `${lines.length}`);
      cpSync("datasets", join(project, "datasets"), { recursive: true, filter: (path) => !path.endsWith("/tests") });
      for (let number = 0; number < CASES; number++) {
        const tests = `datasets/${chosen[number % chosen.length]?.id}/tests`;
        cpSync(join(tests, readdirSync(tests)[0] ?? ""), join(project, tests, `${number}`), { recursive: true });
      }
      const times = [];
      // The first mix has an untimed round 0, which starts Spark.
      for (let round = lines.length ? 1 : 0; round <= rounds; round++) {
        const { seconds } = await lake(folder, ["test", "--warm", "--project", project]);
        console.error(`  ${name}, round ${round}: ${seconds.toFixed(1)} s`);
        if (round > 0) times.push(seconds);
      }
      lines.push([name, median(times).toFixed(1)]);
    }
    await lake(folder, ["stop"]);
    console.log(`\n${formatTable([`${CASES} cases, warm (median of ${rounds})`, "seconds"], lines, [false, true])}`);
  });
