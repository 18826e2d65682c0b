import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { execPython } from "../backends/local/exec";
import { UsageError } from "../errors";
import { sparkToolchain } from "../toolchain/spark";
import { openWarehouse } from "../warehouse/open";
import { type GlobalOptions, selectedProject } from "./context";

export function addExecCommand(program: Command): void {
  program
    .command("exec")
    .summary("run a Python script in the jobs' environment")
    .description(
      "Run a Python script in the same environment as the jobs. The script can import `runtime`, and SparkSession.builder.getOrCreate() returns a session with Delta enabled. The command exits with the script's exit code.",
    )
    .argument("<script>", "a Python file")
    .argument("[args...]", "the arguments to pass to the script")
    .passThroughOptions()
    .addHelpText("after", "\nExample:\n  lake exec my_script.py --day 2026-01-31")
    .action(async (script: string, args: string[], _, command: Command) => {
      const { env, warehouse } = command.optsWithGlobals<GlobalOptions>();
      if (env) throw new UsageError("lake exec runs on this machine. Leave out --env.");
      if (!existsSync(script)) throw new UsageError(`${script} does not exist. Give the path of a Python script.`);
      const s3 = warehouse?.startsWith("s3://")
        ? (await openWarehouse(selectedProject(command), warehouse, true)).s3
        : undefined;
      process.exitCode = await execPython(
        await sparkToolchain(undefined, s3 ? ["s3"] : []),
        [resolve(script), ...args],
        s3,
      );
    });
}
