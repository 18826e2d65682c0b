import type { Command } from "commander";
import type { Deployment } from "../config/environment";
import { jobsOf } from "../config/jobs";
import type { Project } from "../config/project";
import { jobSpec } from "../config/spec/job-spec";
import { type Finding, runCheck } from "../findings";
import { formatCount } from "../format";
import { checkMachine } from "../toolchain/doctor-checks";
import { findOrphans, type Orphan } from "../warehouse/orphans";
import { selectedProject, withBackend } from "./context";
import { checkWarmSpark } from "./spark";
import { escapeControlsKeepingLines } from "./table";

const SYMBOLS = { ok: "✔", note: "-", problem: "✖" };

export function addDoctorCommand(program: Command): void {
  program
    .command("doctor")
    .summary("check this machine, the project and a deployment")
    .description(
      "Check the toolchain and the project. With --env, also check the AWS credentials, name conflicts, the CDK bootstrap and the stacks. This changes nothing.",
    )
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExample:\n  lake doctor --env prod")
    .action(doctor);
}

async function doctor({ json }: { json?: boolean }, command: Command): Promise<void> {
  let project: Project | Deployment | undefined;
  const findings = [...(await checkMachine()), ...checkWarmSpark()];
  findings.push(
    await runCheck("project", () => {
      project = selectedProject(command);
      return `${formatCount(jobsOf(project.datasets).length, "dataset")} in ${project.folder}`;
    }),
  );
  if (project && "environment" in project)
    findings.push(...(await (await import("../backends/aws/doctor-checks")).checkDeployment(project)));
  else if (project) findings.push(...unsetSecrets(project));
  if (project) findings.push(...(await orphanedTables(command, project)));

  const status = findings.some(({ status }) => status === "problem") ? "failed" : "ok";
  const width = Math.max(...findings.map(({ subject }) => subject.length));
  const lines = findings.map(
    ({ subject, status, text }) => `${SYMBOLS[status]} ${subject.padEnd(width)}  ${escapeControlsKeepingLines(text)}`,
  );
  console.log(json ? JSON.stringify({ status, findings }, null, 2) : lines.join("\n"));
  if (status === "failed") process.exitCode = 1;
}

function unsetSecrets(project: Project): Finding[] {
  return jobsOf(project.datasets).flatMap(({ id, datasets: [dataset] }) =>
    Object.entries(jobSpec(project, dataset).source?.secrets ?? {})
      .filter(([, variable]) => !process.env[variable])
      .map(([name, variable]) => ({
        subject: "secret",
        status: "note",
        text: `${id} can use the secret "${name}". Set ${variable} to provide it.`,
      })),
  );
}

async function orphanedTables(command: Command, project: Project | Deployment): Promise<Finding[]> {
  let orphans: Orphan[] = [];
  // A warehouse that cannot be reached is a finding of the other checks.
  await withBackend(command, project, async (backend) => {
    orphans = await findOrphans(project, await backend.warehouse());
  }).catch(() => {});
  return orphans.map(({ advice }) => ({ subject: "warehouse", status: "note", text: advice }));
}
