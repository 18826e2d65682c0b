import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { jobSpec } from "../../config/spec/job-spec";
import { LakeError } from "../../errors";
import type { ReportFacts } from "../../operate/responses";
import { assess } from "../../operate/health";
import { reportPage } from "../../report/page";
import { operate } from "../../warehouse/read";
import { projectOf, withBackend } from "../context";

export function addReportCommand(program: Command): void {
  program
    .command("report")
    .summary("write an HTML page of the lake's health and changes")
    .description("Write one HTML page that needs no network: the graph, each table, its loads and its latest changes.")
    .option("--out <file>", "default: report.html in a local warehouse, and otherwise here")
    .option("--json", "print the file's path and size as one JSON object")
    .addHelpText("after", "\nExample:\n  lake report --out report.html")
    .action(report);
}

async function report({ out, json }: { out?: string; json?: boolean }, command: Command): Promise<void> {
  const project = projectOf(command);
  await withBackend(command, project, async (backend) => {
    const warehouse = await backend.warehouse();
    const specs = project.datasets.map((dataset) => jobSpec(project, dataset));
    const facts = await operate<ReportFacts[]>(warehouse, "report", {
      specs,
      ask_brokers: !("environment" in project),
    });
    const healths = await assess(project, backend, project.datasets, facts);
    const title = "environment" in project ? `${project.config.etl_resource_prefix} on AWS` : basename(project.folder);
    const entries = project.datasets.flatMap((dataset, index) => {
      const [spec, found, health] = [specs[index], facts[index], healths[index]];
      return spec && found && health ? [{ dataset, spec, facts: found, health }] : [];
    });
    const page = await reportPage(title, entries, new Date());
    const file = resolve(out ?? join(warehouse.s3 ? "." : warehouse.location, "report.html"));
    try {
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, page);
    } catch (error) {
      throw new LakeError(`${file} cannot be written (${(error as NodeJS.ErrnoException).code}). Give another --out.`);
    }
    console.log(json ? JSON.stringify({ file, bytes: Buffer.byteLength(page) }) : `The report is in ${file}`);
  });
}
