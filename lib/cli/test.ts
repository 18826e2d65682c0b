import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { CaseRunner } from "../backends/local/cases";
import type { Dataset } from "../config/dataset";
import { datasetNamed } from "../config/graph";
import { CASE_FILE, type Case, findCases } from "../config/read/find-cases";
import type { CaseResult, Difference } from "../config/spec/job-types";
import { UsageError } from "../errors";
import { count } from "../format";
import { valueText } from "../operate/responses";
import { closing, isWarm, projectOf } from "./context";
import { chosenDatasets } from "./operate/options";
import { formatTable, printableLines } from "./table";
import { outputWidth } from "./wrap";

const MARKS = { passed: "✔", failed: "✖", updated: "✎" };
const MOST_ROWS = 20;
const INDENT = "    ";

export function addTestCommand(program: Command): void {
  program
    .command("test")
    .summary("run the cases in the datasets' tests/ folders")
    .description(
      "Run each tests/<case>/ of the given datasets, and compare the result with its expected.csv. Touches no warehouse. With --env, it runs here with that environment's vars.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name for each layer that has it (default: all)")
    .option("--update", "write each result that differs into its expected.csv")
    .option("--json", "print the result as one JSON object")
    .addHelpText("after", "\nExamples:\n  lake test\n  lake test silver/fda-all-ndc --update")
    .action(test);
}

async function test(names: string[], options: { update?: boolean; json?: boolean }, command: Command): Promise<void> {
  const project = projectOf(command);
  const datasets = chosenDatasets(project, names);
  const cases = findCases(project, datasets, new Date().toISOString().slice(0, 10));
  if (!cases.length)
    throw new UsageError(
      `There is no case to run. Make datasets/${datasets.at(-1)?.id ?? "<layer>/<name>"}/tests/<case>/, with a CSV or JSON file for each input, and then run: lake test --update`,
    );
  const results: CaseResult[] = [];
  const runner = new CaseRunner(project, isWarm(command));
  await closing(runner, async () => {
    for (const each of cases) {
      const result = await runner.run({ ...each, update: Boolean(options.update) });
      if (result.status === "updated") pinDate(each, datasetNamed(project.datasets, each.dataset));
      results.push(result);
      (options.json ? console.error : console.log)(described(result));
    }
    const number = (wanted: CaseResult["status"]) => results.filter(({ status }) => status === wanted).length;
    const counts = { passed: number("passed"), failed: number("failed"), updated: number("updated") };
    const words = Object.entries(counts).flatMap(([status, many]) => (many ? `${many} ${status}` : []));
    console.log(
      options.json
        ? JSON.stringify({ status: counts.failed ? "failed" : "passed", ...counts, cases: results }, null, 2)
        : `${count(results.length, "case")}: ${words.join(", ")}.`,
    );
    if (results.some(({ reason }) => reason)) console.error(`The log, with what transforms print: ${runner.log}`);
    if (counts.failed) process.exitCode = 1;
  });
}

/** An expected.csv that holds today's date would fail tomorrow. */
function pinDate({ folder, is_dated, snapshots }: Case, { config, transform }: Dataset): void {
  const usesDate =
    config.temporal_config || JSON.stringify([transform?.text, config.expectations]).includes("run_date");
  if (is_dated || !usesDate) return;
  const [file, pinned] = [join(folder, CASE_FILE), `"run_date": "${snapshots[0]?.date}"`];
  if (existsSync(file)) console.error(`Warning: the result may depend on the date. Add ${pinned} to ${file}.`);
  else writeFileSync(file, `{ ${pinned} }\n`);
}

function described({ dataset, case: name, status, reason, differences, warnings }: CaseResult): string {
  const details = [
    ...(reason ? [reason] : []),
    ...differences.map((each) => tableOf(each, status === "updated")),
    ...(status === "failed" ? warnings.map((warning) => `Warning: ${warning}`) : []),
  ];
  return printableLines(
    [`${MARKS[status]} ${dataset}: ${name}`, ...details].join("\n").replaceAll("\n", `\n${INDENT}`),
  );
}

/** Sorted, so that a row which was expected stands beside the one that came in its place. */
function tableOf({ file, columns, missing, unexpected }: Difference, isWritten: boolean): string {
  const rows = [missing, unexpected]
    .flatMap((some, index) => some.map((row) => [index ? "+" : "-", ...row.map(valueText)]))
    .sort((a, b) => a.slice(1).join("\t").localeCompare(b.slice(1).join("\t"), "en", { numeric: true }));
  const [less, more] = [count(missing.length, "row"), count(unexpected.length, "row")];
  return [
    isWritten
      ? `${file}: ${less} removed (-), ${more} added (+)`
      : `${file}: ${less} missing (-), ${more} unexpected (+)`,
    formatTable(["", ...columns], rows.slice(0, MOST_ROWS), [], { width: outputWidth() - INDENT.length }),
    ...(rows.length > MOST_ROWS ? [`and ${count(rows.length - MOST_ROWS, "more row")}, which --json lists`] : []),
  ].join("\n");
}
