import { Command, CommanderError, Option } from "commander";
import { version } from "../../package.json";
import { reportFailure } from "../errors";
import { addAddCommand } from "./add/command";
import { addBackfillCommands } from "./backfill/command";
import { addCompletionCommands } from "./completion";
import { addDoctorCommand } from "./doctor";
import { addExecCommand } from "./exec";
import { addImportCommand } from "./import";
import { addInitCommand } from "./init";
import { addInspectCommands } from "./inspect";
import { addActionCommands } from "./operate/actions";
import { addDiffCommand } from "./operate/diff";
import { addHistoryCommand } from "./operate/history";
import { addReportCommand } from "./operate/report";
import { addStatusCommand } from "./operate/status";
import { addPlanCommand } from "./plan/command";
import { addQueryCommand } from "./query";
import { refuseRepeatedOptions } from "./repeated-options";
import { addRunCommand } from "./run";
import { addSparkCommands } from "./spark";
import { addTestCommand } from "./test";

const globalOptions = () => [
  new Option(
    "--project <dir>",
    "the project folder, which contains config.json and datasets/ (default: the current folder)",
  ),
  new Option(
    "--warehouse <location>",
    "the folder or s3:// URL that stores the tables (default: .lake in the project)",
  ),
  new Option("--env <name>", "use this deployed environment from config.json instead of a local warehouse"),
  new Option("--warm", "keep the local Spark running between commands (default when run in a terminal)"),
  new Option("--no-warm", "start a new Spark process for this command, and stop it afterwards"),
];

const GROUPS = {
  "Set up:": [addInitCommand, addAddCommand, addInspectCommands, addTestCommand, addPlanCommand],
  "Load:": [addRunCommand, addBackfillCommands, addImportCommand],
  "Read:": [addQueryCommand, addDiffCommand, addHistoryCommand, addReportCommand],
  "Operate:": [addStatusCommand, addActionCommands],
  "Local tools:": [addDoctorCommand, addExecCommand, addSparkCommands, addCompletionCommands],
};

function buildProgram(): Command {
  const program = new Command("lake")
    .description("Keep the history of files, databases and change feeds as bronze, silver and gold Delta tables.")
    .version(version)
    .enablePositionalOptions()
    .showHelpAfterError("Add --help for usage.")
    .exitOverride()
    .addHelpText(
      "after",
      "\nExit codes: 0 for success, 1 for failure, 2 for invalid usage or config.\n\nExample:\n  lake init . && lake run --sample && lake diff prices",
    );
  for (const [heading, adders] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of adders) add(program);
  }
  program.helpCommand("help [command]", "show a command's options and examples");
  // Each command declares the global options too. They then work before or after the command's name, and never
  // consume the arguments that `lake exec` passes to a script.
  for (const command of [program, ...program.commands]) {
    for (const option of globalOptions()) command.addOption(option);
  }
  refuseRepeatedOptions(program);
  return program;
}

export async function main(argv: string[]): Promise<void> {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    // EPIPE means that the reader closed the pipe, as in `lake query … | head`.
    if (error.code !== "EPIPE") console.error(`The output could not be written: ${error.message}`);
    process.exit(error.code === "EPIPE" ? 0 : 1);
  });
  try {
    await buildProgram().parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
    else reportFailure(error);
  }
}
