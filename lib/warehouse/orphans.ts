import { readdirSync } from "node:fs";
import { join } from "node:path";
import { type Dataset, jobIdOf } from "../config/dataset";
import { rawPath } from "../config/names";
import type { Project } from "../config/project";
import { LAYERS } from "../config/schema/dataset-schema";
import type { Warehouse } from "./open";

/** A table in the warehouse that no dataset owns, usually because a dataset's folder was renamed. */
export interface Orphan {
  path: string;
  advice: string;
}

export async function findOrphans(project: Project, warehouse: Warehouse): Promise<Orphan[]> {
  const owned = new Set(project.datasets.flatMap(({ tables }) => tables.map(({ path }) => path)));
  const subfolders = (path: string) => listSubfolders(warehouse, path);
  const paths: string[] = [];
  for (const layer of LAYERS) {
    for (const name of await subfolders(layer)) {
      const folder = `${layer}/${name}`;
      // A bronze table's folder may also hold the subfolders of tables that its dataset used to have.
      if (owned.has(folder) && layer !== "bronze") continue;
      const children = await subfolders(folder);
      if (children.includes("_delta_log") && !owned.has(folder)) paths.push(folder);
      for (const child of children.filter((child) => /^[a-z][\w-]*$/.test(child) && !owned.has(`${folder}/${child}`)))
        if ((await subfolders(`${folder}/${child}`)).includes("_delta_log")) paths.push(`${folder}/${child}`);
    }
  }
  return paths.sort().map((path) => {
    const id = path.split("/").slice(0, 2).join("/");
    const hasDataset = project.datasets.some((dataset) => jobIdOf(dataset) === id);
    const namesake = project.datasets.find(
      ({ layer, parent, tables }) => parent && `${layer}/${tables[0]?.key}` === path && parent.id !== path,
    );
    let advice = hasDataset ? adviceForTable(warehouse, path, id) : adviceForDataset(warehouse, id);
    if (project.datasets.some(({ parent }) => parent?.id === path)) advice = adviceToRename(path);
    if (namesake) advice = adviceToAdopt(namesake);
    return { path, advice: `${path} is a table that no dataset owns. ${advice}` };
  });
}

function adviceToAdopt({ id, file, tables }: Dataset): string {
  return `${id} is a new table with the same name, and starts empty. To continue the old table instead, add "${tables[0]?.key}" to adopted_tables in ${file}.`;
}

function adviceToRename(id: string): string {
  const [, name] = id.split("/");
  return `${id} now has many tables, which start empty. To continue the old table, give the dataset another name, keep a table named ${name} in it, and list that table in adopted_tables.`;
}

function adviceForDataset({ location }: Warehouse, id: string): string {
  const [layer, name = ""] = id.split("/");
  const raw = layer === "bronze" ? ` Rename ${location}/${rawPath(name)} in the same way.` : "";
  return (
    "If you renamed its dataset, the new dataset starts with no past. " +
    `To carry the past over, delete the new dataset's table if it has one yet, and move ${location}/${id} to the new name.${raw} ` +
    "If you removed the dataset, you may delete the folder."
  );
}

/** The folder of a dataset's only table contains the folders of any tables that the dataset gains later. */
function adviceForTable({ location }: Warehouse, path: string, id: string): string {
  if (path !== id) return `${id} no longer has that table. If it is not needed, delete ${location}/${path}.`;
  return (
    `${id} now has several tables, in subfolders of ${location}/${id}, which start with no loaded dates. ` +
    `To give them the earlier dates, backfill those files. Then delete only _delta_log, _loads and the files directly in that folder.`
  );
}

async function listSubfolders({ location, s3 }: Warehouse, path: string): Promise<string[]> {
  if (s3) return (await import("./s3")).listS3Subfolders(s3, `${location}/${path}/`);
  try {
    const entries = readdirSync(join(location, path), { withFileTypes: true });
    return entries.filter((entry) => entry.isDirectory()).map(({ name }) => name);
  } catch {
    // A layer has no folder until its first load.
    return [];
  }
}
