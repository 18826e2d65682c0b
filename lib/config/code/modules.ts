import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Report } from "../problems";

const DYNAMIC_IMPORT = /\b(import_module|__import__|pkgutil)\b/;

/**
 * Returns the files in the project's python/ folder that `code` may import, in Base64. A module or package is included
 * if its name appears as a word in the code or in another included file. A change to a module therefore redeploys only
 * the jobs that use the module.
 */
export function findImportedModules(project: string, code: string, report: Report): Record<string, string> {
  const folder = join(project, "python");
  const files: Record<string, string> = {};
  try {
    const remaining = new Set(existsSync(join(folder, "/")) ? listFolder(folder) : []);
    const texts = [code];
    for (const text of texts) {
      const words = new Set(text.match(/[\p{L}\p{N}_]+/gu));
      const mayImportAnything = DYNAMIC_IMPORT.test(text);
      for (const name of [...remaining].filter((name) => mayImportAnything || words.has(name.split(".")[0] ?? ""))) {
        remaining.delete(name);
        for (const path of listFiles(folder, name)) {
          const content = readFileSync(join(folder, path));
          files[path] = content.toString("base64");
          if (path.endsWith(".py")) texts.push(content.toString());
        }
      }
    }
  } catch (error) {
    report([], `may import from python/, which cannot be read (${(error as Error).message}).`);
  }
  return files;
}

/** Lists a folder, skipping hidden files, caches and virtual environments. */
const listFolder = (folder: string): string[] =>
  readdirSync(folder)
    .filter((name) => !/^\.|^__pycache__$/.test(name) && !existsSync(join(folder, name, "pyvenv.cfg")))
    .sort();

const listFiles = (folder: string, path: string): string[] =>
  statSync(join(folder, path)).isDirectory()
    ? listFolder(join(folder, path)).flatMap((name) => listFiles(folder, `${path}/${name}`))
    : [path];
