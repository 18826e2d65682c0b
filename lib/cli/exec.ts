import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { execPython } from "../backends/local/exec";
import { UsageError } from "../errors";
import { sparkToolchain } from "../toolchain/spark";
import { openWarehouse } from "../warehouse/open";
import { type GlobalOptions, projectOf } from "./context";

export function addExecCommand(program: Command): void {
  program
    .command("exec")
    .summary("run a Python script in the jobs' environment")
    .description(
      "Run a Python script in the jobs' environment: `runtime` can be imported, and SparkSession.builder.getOrCreate() has Delta. Exits as the script does.",
    )
    .argument("<script>", "a Python file")
    .argument("[args...]", "passed to the script as they are")
    .passThroughOptions()
    .addHelpText("after", "\nExample:\n  lake exec my_script.py --day 2026-01-31")
    .action(async (script: string, args: string[], _, command: Command) => {
      const { env, warehouse } = command.optsWithGlobals<GlobalOptions>();
      if (env) throw new UsageError("lake exec runs on this machine. Leave out --env.");
      if (!existsSync(script)) throw new UsageError(`${script} does not exist. Give the path of a Python script.`);
      const s3 = warehouse?.startsWith("s3://")
        ? (await openWarehouse(projectOf(command), warehouse, true)).s3
        : undefined;
      process.exitCode = await execPython(
        await sparkToolchain(undefined, s3 ? ["s3"] : []),
        [resolve(script), ...args],
        s3,
      );
    });
}
