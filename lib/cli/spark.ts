// The commands that manage the local Spark process.
import type { Command } from "commander";
import { askDaemon } from "../backends/local/warm-jvm";
import { LakeError } from "../errors";
import type { Finding } from "../findings";
import { formatCount } from "../format";
import { ARCHIVE_COMMAND, archiveClasses } from "../toolchain/class-archive";
import { sparkToolchain } from "../toolchain/spark";

export function addSparkCommands(program: Command): void {
  program
    .command("stop")
    .summary("stop the Spark process that stays running between commands")
    .description(
      "Stop the local Spark process that --warm keeps running. The process also exits after 15 idle minutes.",
    )
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExample:\n  lake stop")
    .action(({ json }: { json?: boolean }) => {
      const daemon = askDaemon("stop");
      if (daemon?.busy)
        throw new LakeError("Another command is using Spark. Wait for that command, or stop it with Ctrl-C.");
      if (json) console.log(JSON.stringify({ stopped: Boolean(daemon) }));
      else console.log(daemon ? "Spark is stopped." : "Spark was not running.");
    });
  program.command(ARCHIVE_COMMAND, { hidden: true }).action(async () => archiveClasses(await sparkToolchain()));
}

/** Describes the warm Spark process, if there is one, for `lake doctor`. */
export function checkWarmSpark(): Finding[] {
  const daemon = askDaemon("status");
  if (!daemon) return [];
  const state = daemon.busy ? "busy" : `idle, and exits in ${formatCount(daemon.minutes_left, "minute")}`;
  return [
    { subject: "warm", status: "note", text: `Spark, process ${daemon.pid}, is ${state}. To stop it, run: lake stop` },
  ];
}
