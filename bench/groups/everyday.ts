import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { askDaemon } from "../../lib/backends/local/warm-jvm";
import { formatTable } from "../../lib/cli/table";
import { archiveClasses } from "../../lib/toolchain/class-archive";
import { FEW_ROWS_SETTINGS, sparkToolchain, sparkVariables } from "../../lib/toolchain/spark";
import { lake, median, timed, withScratchFolder } from "../measure";

/** The first load is not timed, and neither is one more load that warms the JVM. */
const WARM_UP_DAYS = 2;

function dailyRun(folder: string, option: "warm" | "no-warm", day: number) {
  const file = join(folder, "prices.csv");
  const date = new Date(Date.UTC(2026, 0, day)).toISOString().slice(0, 10);
  writeFileSync(file, `Item Code,Name,Price\n001,Tea,${day}.50\n002,Milk,1.00\n003,Bread,2.00\n`);
  const args = ["run", "--project", "templates/starter", "--date", date, "--source", `bronze/prices=${file}`];
  return lake(join(folder, option), [...args, `--${option}`]);
}

/** Prints the warm JVM's resident memory over 100 daily runs. */
export const warmMemory = () =>
  withScratchFolder(async (folder) => {
    for (let day = 1; day <= 100; day++) {
      await dailyRun(folder, "warm", day);
      if (day % 10 !== 0) continue;
      const pid = `${askDaemon("status")?.pid}`;
      const { stdout } = await timed("ps", ["-o", "rss=", "-p", pid]);
      console.log(`After ${day} runs, process ${pid} uses ${(Number(stdout) / 1e6).toFixed(2)} GB.`);
    }
    await lake(folder, ["stop"]);
  });

/** Times complete commands that load three rows through bronze and gold, interleaved with plain Spark processes. */
export const everydayRun = (rounds: number) =>
  withScratchFolder(async (folder) => {
    const toolchain = await sparkToolchain();
    await archiveClasses(toolchain);
    const paths = { scratch: folder, log: join(folder, "log") };
    const bare = (name: string, day: number, env: NodeJS.ProcessEnv) =>
      timed(toolchain.python, ["-m", "local.script", "bench/bare_commits.py", join(folder, `${name}${day}`)], { env });
    const onlyJars = JSON.stringify({
      "spark.driver.extraClassPath": toolchain.jars.join(":"),
      "spark.ui.enabled": false,
    });
    const plain = { ...sparkVariables(toolchain, paths), SPARK_SUBMIT_OPTS: "", LAKE_SPARK_SETTINGS: onlyJars };
    const contenders = {
      "Plain Spark, with Spark's defaults": (day: number) => bare("plain", day, plain),
      "Plain Spark, with this project's settings and JVM class archive": (day: number) =>
        bare("tuned", day, sparkVariables(toolchain, paths, FEW_ROWS_SETTINGS)),
      "lake run --no-warm": (day: number) => dailyRun(folder, "no-warm", day),
      "lake run --warm": (day: number) => dailyRun(folder, "warm", day),
    };
    const times = Object.values(contenders).map((): number[] => []);
    for (let day = 1; day <= WARM_UP_DAYS + rounds; day++) {
      for (const [index, [name, work]] of Object.entries(contenders).entries()) {
        if (day <= WARM_UP_DAYS && name.startsWith("Plain")) continue;
        const { seconds } = await work(day);
        console.error(`  ${name}, day ${day}: ${seconds.toFixed(1)} s`);
        if (day > WARM_UP_DAYS) times[index]?.push(seconds);
      }
    }
    await lake(folder, ["stop"]);
    const medians = times.map(median);
    const lines = Object.keys(contenders).map((name, index) => {
      const seconds = medians[index] ?? 0;
      return [name, seconds.toFixed(1), (seconds / (medians[0] ?? 1)).toFixed(2)];
    });
    console.log(
      `\n${formatTable([`Three rows (median of ${rounds})`, "seconds", "ratio"], lines, [false, true, true])}`,
    );
  });
