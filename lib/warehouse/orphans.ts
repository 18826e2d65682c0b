import { readdirSync } from "node:fs";
import { join } from "node:path";
import { rawPath, resultsPath } from "../config/names";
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
      // Only a bronze dataset can have several tables, each in a subfolder.
      if (owned.has(folder) && layer !== "bronze") continue;
      const children = await subfolders(folder);
      if (children.includes("_delta_log") && !owned.has(folder)) paths.push(folder);
      for (const child of children.filter((child) => /^[a-z][\w-]*$/.test(child) && !owned.has(`${folder}/${child}`)))
        if ((await subfolders(`${folder}/${child}`)).includes("_delta_log")) paths.push(`${folder}/${child}`);
    }
  }
  return paths.sort().map((path) => ({ path, advice: advice(warehouse, path) }));
}

function advice({ location }: Warehouse, path: string): string {
  const [layer = "", name = ""] = path.split("/");
  const id = `${layer}/${name}`;
  const others = [...(layer === "bronze" ? [rawPath(name)] : []), `quarantine/${id}`, resultsPath(id)];
  return (
    `${path} is a table that no dataset owns. If you renamed its dataset, the new name starts without that past. ` +
    `To carry it over, move ${location}/${path} to the new name, in place of any table that is there, and likewise ${others.join(", ")}. ` +
    "If the table is no longer needed, delete it."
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
