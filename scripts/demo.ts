// Implements `npm start`, which loads the made-up sample and shows the results.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { databaseName } from "../lib/config/names";
import { loadProject } from "../lib/config/read/load-project";

function lake(...args: string[]): void {
  const { status } = spawnSync(process.execPath, ["dist/lake.js", ...args], { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

function holdsRealData(dataset: string): boolean {
  const folder = join(".lake", "runs", dataset);
  const results = existsSync(folder)
    ? readdirSync(folder).map((name) => JSON.parse(readFileSync(join(folder, name), "utf8")))
    : [];
  return results.some(({ status, sample, action }) => action === "load" && status === "succeeded" && !sample);
}

/** Runs the demo. The only argument, which is optional, is the warehouse folder. */
export async function demo([folder]: string[]): Promise<void> {
  const project = loadProject(".");
  const sampled = project.datasets.filter(({ folder }) => existsSync(join(folder, "sample"))).map(({ id }) => id);
  const warehouse = folder ?? (sampled.some(holdsRealData) ? ".lake/sample" : undefined);
  const warehouseArgs = warehouse ? ["--warehouse", warehouse] : [];
  const gold = databaseName(project.config.database_prefix, "gold");
  const table = `${gold}.fda_all_ndcs`;
  const command = ["npx lake", ...warehouseArgs].join(" ");

  console.log("Loading made-up snapshots of FDA's drug lists, RxNorm and RxClass.\n");
  lake(...warehouseArgs, "run", "--sample", ...sampled);
  console.log("\nThe history of one drug:\n");
  const columns = "ndc_11, proprietary_name, labeler_name, marketing_end_date, active_from, active_to, status";
  lake(...warehouseArgs, "query", `SELECT ${columns} FROM ${table} WHERE ndc_11 = '99901010130' ORDER BY active_from`);
  console.log("\nIts ingredients and classes:\n");
  const classes = `SELECT ndc_11, ingredient_names, class_name, rela, c.active_from
    FROM ${gold}.rxnorm_ndc_mappings n
    JOIN ${gold}.rxnorm_products p ON p.rxcui = n.rxcui AND p.status = 'current'
    JOIN ${gold}.rxnorm_product_classifications c ON c.rxcui = n.rxcui AND c.status = 'current'
    WHERE ndc_11 = '99901010130' AND n.status = 'current' ORDER BY class_id`;
  lake(...warehouseArgs, "query", classes);
  console.log();
  lake(...warehouseArgs, "report");
  console.log(`
Try next:
  ${command} status
  ${command} diff fda-all-ndcs --from 2026-01-05
  ${command} query "SELECT ndc_11, proprietary_name FROM ${table} WHERE DATE '2026-02-10' BETWEEN active_from AND active_to"
  npx lake run --warehouse .lake/real    # downloads FDA's and NLM's real files
  npx cdk synth                          # the same pipeline as CloudFormation`);
}
