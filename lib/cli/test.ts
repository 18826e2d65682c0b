import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { CaseRunner } from "../backends/local/cases";
import type { Dataset } from "../config/dataset";
import { CASE_FILE, type Case, casesFolder, findCases } from "../config/read/find-cases";
import { requireDatasets } from "../config/references";
import type { CaseDifference, CaseResult } from "../config/spec/job-types";
import { UsageError } from "../errors";
import { formatCount } from "../format";
import { valueText } from "../operate/responses";
import { isWarm, selectedProject, withCleanup } from "./context";
import { selectDatasets } from "./operate/options";
import { escapeControlsKeepingLines, formatTable } from "./table";
import { outputWidth } from "./wrap";

const SYMBOLS = { passed: "✔", failed: "✖", updated: "✎" };
const NUMBER_OR_NULL = /^(-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?|NULL)$/i;
const MAX_ROWS = 20;
const INDENT = "    ";

export function addTestCommand(program: Command): void {
  program
    .command("test")
    .summary("run the test cases in the datasets' tests/ folders")
    .description(
      "Run each tests/<case>/ folder of the given datasets, and compare the result with the case's expected.csv. No warehouse is read or written. With --env, the cases still run locally, but use that environment's vars.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name alone to select it in every layer (default: all datasets)")
    .option("--update", "overwrite expected.csv with the actual result where they differ")
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExamples:\n  lake test\n  lake test silver/fda-all-ndc --update")
    .action(test);
}

async function test(names: string[], options: { update?: boolean; json?: boolean }, command: Command): Promise<void> {
  const project = selectedProject(command);
  const datasets = selectDatasets(project, names);
  const cases = findCases(project, datasets, new Date().toISOString().slice(0, 10));
  if (!cases.length)
    throw new UsageError(
      `There are no test cases. Create ${datasets.map(casesFolder).at(-1) ?? "datasets/<layer>/<name>/tests"}/<case>/, with a CSV or JSON file for each input, and then run: lake test --update`,
    );
  const results: CaseResult[] = [];
  const runner = new CaseRunner(project, isWarm(command));
  await withCleanup(runner, async () => {
    for (const testCase of cases) {
      const result = await runner.run({ ...testCase, update: Boolean(options.update) });
      if (result.status === "updated") pinDate(testCase, requireDatasets(project.datasets, testCase.dataset)[0]);
      results.push(result);
      (options.json ? console.error : console.log)(formatCase(result));
    }
    const countOf = (wanted: CaseResult["status"]) => results.filter(({ status }) => status === wanted).length;
    const counts = { passed: countOf("passed"), failed: countOf("failed"), updated: countOf("updated") };
    const words = Object.entries(counts).flatMap(([status, total]) => (total ? `${total} ${status}` : []));
    console.log(
      options.json
        ? JSON.stringify({ status: counts.failed ? "failed" : "passed", ...counts, cases: results }, null, 2)
        : `${formatCount(results.length, "case")}: ${words.join(", ")}.`,
    );
    if (results.some(({ reason }) => reason))
      console.error(`The log, which includes anything that the transforms printed: ${runner.log}`);
    if (counts.failed) process.exitCode = 1;
  });
}

/** Pins the case's run date, because an expected.csv that contains today's date would fail tomorrow. */
function pinDate({ folder, is_dated, snapshots }: Case, { config, transform }: Dataset): void {
  const usesDate =
    config.temporal_config || JSON.stringify([transform?.text, config.expectations]).includes("run_date");
  if (is_dated || !usesDate) return;
  const file = join(folder, CASE_FILE);
  const pinned = `"run_date": "${snapshots[0]?.date}"`;
  if (existsSync(file)) console.error(`Warning: the result may depend on the date. Add ${pinned} to ${file}.`);
  else writeFileSync(file, `{ ${pinned} }\n`);
}

function formatCase({ dataset, case: name, status, reason, differences, warnings }: CaseResult): string {
  const details = [
    ...(reason ? [reason] : []),
    ...differences.map((difference) => formatDifference(difference, status === "updated")),
    ...(status === "failed" ? warnings.map((warning) => `Warning: ${warning}`) : []),
  ];
  return escapeControlsKeepingLines(
    [`${SYMBOLS[status]} ${dataset}: ${name}`, ...details].join("\n").replaceAll("\n", `\n${INDENT}`),
  );
}

/** Sorts the rows, so that an expected row appears next to the actual row that replaced it. */
function formatDifference({ file, columns, missing, unexpected }: CaseDifference, wasUpdated: boolean): string {
  const rows = [
    ...missing.map((row) => ["-", ...row.map(valueText)]),
    ...unexpected.map((row) => ["+", ...row.map(valueText)]),
  ].sort((a, b) => a.slice(1).join("\t").localeCompare(b.slice(1).join("\t"), "en", { numeric: true }));
  const headers = ["", ...columns];
  const isNumeric = headers.map((_, column) => rows.every((row) => NUMBER_OR_NULL.test(row[column] ?? "")));
  const missingRows = formatCount(missing.length, "row");
  const extraRows = formatCount(unexpected.length, "row");
  return [
    wasUpdated
      ? `${file}: ${missingRows} removed (-), ${extraRows} added (+)`
      : `${file}: ${missingRows} missing (-), ${extraRows} unexpected (+)`,
    formatTable(headers, rows.slice(0, MAX_ROWS), isNumeric, { width: outputWidth() - INDENT.length }),
    ...(rows.length > MAX_ROWS ? [`and ${formatCount(rows.length - MAX_ROWS, "more row")}, which --json lists`] : []),
  ].join("\n");
}
