// The commands about the local Spark itself.
import type { Command } from "commander";
import { askKeeper } from "../backends/local/warm-jvm";
import { LakeError } from "../errors";
import type { Finding } from "../findings";
import { count } from "../format";
import { ARCHIVE_COMMAND, archiveClasses } from "../toolchain/class-archive";
import { sparkToolchain } from "../toolchain/spark";

export function addSparkCommands(program: Command): void {
  program
    .command("stop")
    .summary("end the Spark that stays between commands")
    .description("End the local Spark that --warm keeps running. It also ends by itself after 15 idle minutes.")
    .option("--json", "print one JSON object")
    .addHelpText("after", "\nExample:\n  lake stop")
    .action(({ json }: { json?: boolean }) => {
      const kept = askKeeper("stop");
      if (kept?.busy) throw new LakeError("Another command is using Spark. Wait for it, or end it with Ctrl-C.");
      console.log(
        json ? JSON.stringify({ stopped: Boolean(kept) }) : kept ? "Spark is stopped." : "No Spark was running.",
      );
    });
  program.command(ARCHIVE_COMMAND, { hidden: true }).action(async () => archiveClasses(await sparkToolchain()));
}

/** For `lake doctor`. */
export function examineWarmSpark(): Finding[] {
  const kept = askKeeper("status");
  if (!kept) return [];
  const state = kept.busy ? "at work" : `idle, and leaves in ${count(kept.minutes_left, "minute")}`;
  return [{ subject: "warm", status: "note", text: `Spark, process ${kept.pid}, is ${state}. lake stop ends it.` }];
}
