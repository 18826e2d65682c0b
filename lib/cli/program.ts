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
import { addQueryCommand } from "./query";
import { refuseRepeatedOptions } from "./repeated-options";
import { addRunCommand } from "./run";
import { addSparkCommands } from "./spark";
import { addTestCommand } from "./test";

const globalOptions = () => [
  new Option("--project <dir>", "the folder with config.json and datasets/ (default: here)"),
  new Option("--warehouse <location>", "a folder or s3:// address for the tables (default: .lake in the project)"),
  new Option("--env <name>", "act on this deployed environment of config.json instead"),
  new Option("--warm", "keep the local Spark running between commands (default: at a terminal)"),
  new Option("--no-warm", "start a Spark for this command alone"),
];

const GROUPS = {
  "Set up:": [addInitCommand, addAddCommand, addInspectCommands, addTestCommand],
  "Load:": [addRunCommand, addBackfillCommands, addImportCommand],
  "Read:": [addQueryCommand, addDiffCommand, addHistoryCommand, addReportCommand],
  "Look after:": [addStatusCommand, addActionCommands],
  "This machine:": [addDoctorCommand, addExecCommand, addSparkCommands, addCompletionCommands],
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
      "\nExit codes: 0 done, 1 failed, 2 wrong usage or config.\n\nExample:\n  lake init . && lake run --sample && lake diff prices",
    );
  for (const [heading, adders] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of adders) add(program);
  }
  program.helpCommand("help [command]", "show a command's options and examples");
  // Declared on each command too, so that they work on either side of its name and never eat a script's arguments.
  for (const command of [program, ...program.commands]) {
    for (const option of globalOptions()) command.addOption(option);
  }
  refuseRepeatedOptions(program);
  return program;
}

export async function main(argv: string[]): Promise<void> {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    // The reader has seen enough, as in `lake query … | head`.
    if (error.code !== "EPIPE") console.error(`The output could not be written: ${error.message}`);
    process.exit(error.code === "EPIPE" ? 0 : 1);
  });
  try {
    await buildProgram().parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode && 2;
    else reportFailure(error);
  }
}
