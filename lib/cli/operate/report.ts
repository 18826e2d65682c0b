import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { connectedGroups } from "../../config/graph";
import { jobSpec } from "../../config/spec/job-spec";
import { LakeError } from "../../errors";
import { assessHealth } from "../../operate/health";
import type { DatasetReport } from "../../operate/responses";
import { reportPage } from "../../report/page";
import { runOperateCommand } from "../../warehouse/read";
import { selectedProject, withBackend } from "../context";

export function addReportCommand(program: Command): void {
  program
    .command("report")
    .summary("write an HTML page of the lake's health and changes")
    .description(
      "Write a self-contained HTML page with the dependency graph and each table's loads, warnings and latest changes.",
    )
    .option(
      "--out <file>",
      "the file to write (default: report.html in the warehouse if it is local, and otherwise in the current folder)",
    )
    .option("--json", "print the file's path and size as JSON")
    .addHelpText("after", "\nExample:\n  lake report --out report.html")
    .action(report);
}

async function report({ out, json }: { out?: string; json?: boolean }, command: Command): Promise<void> {
  const project = selectedProject(command);
  await withBackend(command, project, async (backend) => {
    const warehouse = await backend.warehouse();
    const specs = project.datasets.map((dataset) => jobSpec(project, dataset));
    const facts = await runOperateCommand<DatasetReport[]>(warehouse, "report", {
      specs,
      groups: connectedGroups(project.datasets).map((group) => group.map((dataset) => jobSpec(project, dataset))),
      ask_brokers: !("environment" in project),
    });
    const healths = await assessHealth(project, backend, project.datasets, facts);
    const title = "environment" in project ? `${project.config.etl_resource_prefix} on AWS` : basename(project.folder);
    const entries = project.datasets.flatMap((dataset, index) => {
      const spec = specs[index];
      const datasetFacts = facts[index];
      const health = healths[index];
      return spec && datasetFacts && health ? [{ dataset, spec, facts: datasetFacts, health }] : [];
    });
    const page = await reportPage(title, entries, new Date());
    const file = resolve(out ?? join(warehouse.s3 ? "." : warehouse.location, "report.html"));
    try {
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, page);
    } catch (error) {
      throw new LakeError(
        `${file} cannot be written (${(error as NodeJS.ErrnoException).code}). Choose another path for --out.`,
      );
    }
    console.log(json ? JSON.stringify({ file, bytes: Buffer.byteLength(page) }) : `The report is in ${file}`);
  });
}
