import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Report } from "../problems";

const BY_COMPUTED_NAME = /\b(import_module|__import__|pkgutil)\b/;

/**
 * The files of the project's python/ that some code may import, in Base64: each module or package whose name it has as a
 * word, and so on from those. So a change to one redeploys only the jobs that use it.
 */
export function modulesFor(project: string, code: string, report: Report): Record<string, string> {
  const folder = join(project, "python");
  const files: Record<string, string> = {};
  try {
    const left = new Set(existsSync(join(folder, "/")) ? namesIn(folder) : []);
    const texts = [code];
    for (const text of texts) {
      const [words, wantsAll] = [new Set(text.match(/[\p{L}\p{N}_]+/gu)), BY_COMPUTED_NAME.test(text)];
      for (const name of [...left].filter((name) => wantsAll || words.has(name.split(".")[0] ?? ""))) {
        left.delete(name);
        for (const path of filesAt(folder, name)) {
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

/** Without hidden files, caches and virtual environments. */
const namesIn = (folder: string): string[] =>
  readdirSync(folder)
    .filter((name) => !/^\.|^__pycache__$/.test(name) && !existsSync(join(folder, name, "pyvenv.cfg")))
    .sort();

const filesAt = (folder: string, path: string): string[] =>
  statSync(join(folder, path)).isDirectory()
    ? namesIn(join(folder, path)).flatMap((name) => filesAt(folder, `${path}/${name}`))
    : [path];
