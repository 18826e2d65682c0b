import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { type Command, Option } from "commander";
import { devDependencies, name as PACKAGE, peerDependencies, version } from "../../package.json";
import { sqlName } from "../config/names";
import { rootSchema } from "../config/schema/root-schema";
import { LakeError, UsageError } from "../errors";
import { PACKAGE_ROOT } from "../package-root";

/** For each template: the folder of its datasets, and the history that the printed next steps use. */
const TEMPLATES = {
  starter: { datasets: "templates/starter/datasets", history: "prices" },
  drugs: { datasets: "datasets", history: "fda-all-ndcs" },
};

const IGNORED = ["node_modules/", "cdk.out/", ".lake/"];

export function addInitCommand(program: Command): void {
  program
    .command("init")
    .summary("create a project")
    .description(
      "Create a project with a config, a CDK app, and datasets with made-up sample data. No file is overwritten.",
    )
    .argument("[dir]", "the project folder (default: --project, or the current folder)")
    .addOption(
      new Option("--template <name>", "starter is one small dataset, and drugs is the drug data warehouse")
        .choices(Object.keys(TEMPLATES))
        .default("starter"),
    )
    .option(
      "--prefix <prefix>",
      "the prefix for the names of AWS resources and databases, so that several lakes can share an account",
    )
    .option("--json", "print the folder and its new files as JSON")
    .addHelpText("after", "\nExample:\n  lake init my-lake")
    .action((dir, options, command) => init(dir ?? command.optsWithGlobals().project ?? ".", options));
}

function init(
  dir: string,
  { template, prefix, json }: { template: keyof typeof TEMPLATES; prefix?: string; json?: boolean },
) {
  const folder = resolve(dir);
  const { datasets, history } = TEMPLATES[template];
  const files = new Map([...filesIn("templates/project", ""), ...filesIn(datasets, "datasets")]);
  if (prefix !== undefined) files.set("config.json", withPrefix(`${files.get("config.json")}`, prefix));
  const existing = [...files.keys()].filter((path) => existsSync(join(folder, path)));
  if (existing.length)
    throw new UsageError(
      `${folder} already has ${existing.slice(0, 3).join(", ")}, and lake init never overwrites files. Choose another folder.`,
    );
  try {
    files.set("package.json", packageJsonText(folder)).set(".gitignore", gitignoreText(folder));
    for (const [path, content] of files) {
      const schemas = relative(dirname(path), join("node_modules", PACKAGE, "schemas"));
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(
        join(folder, path),
        basename(path) === "config.json"
          ? `${content}`.replace(/(?<="\$schema": ")[./]*schemas/, () => schemas)
          : content,
      );
    }
  } catch (error) {
    throw new LakeError(`The project could not be written: ${(error as Error).message}`);
  }
  if (json) return console.log(JSON.stringify({ folder, files: [...files.keys()] }, null, 2));
  const steps = [
    folder !== process.cwd() && `cd ${/^[\w./-]+$/.test(dir) ? dir : `'${dir.replaceAll("'", "'\\''")}'`}`,
    !existsSync(join(folder, "node_modules", PACKAGE)) && "npm install",
    "npx lake run --sample    # loads made-up snapshots",
    `npx lake diff ${history}`,
    "npx lake test            # runs the cases in each dataset's tests/",
    "npx lake add <file or URL> --name <name> --key <column>",
    "npx cdk synth            # the same pipeline as CloudFormation",
  ];
  console.log(`Wrote a project to ${folder}. Next:\n  ${steps.filter(Boolean).join("\n  ")}`);
}

function withPrefix(config: string, prefix: string): string {
  const { error } = rootSchema.shape.etl_resource_prefix.safeParse(prefix);
  if (error) throw new UsageError(`--prefix "${prefix}": ${error.issues[0]?.message}`);
  const prefixes = { etl_resource_prefix: prefix, database_prefix: sqlName(prefix) };
  return `${JSON.stringify({ ...JSON.parse(config), ...prefixes }, null, 2)}\n`;
}

function filesIn(source: string, target: string): [string, string | Buffer][] {
  const root = join(PACKAGE_ROOT, source);
  return readdirSync(root, { recursive: true, encoding: "utf8" })
    .filter((path) => !path.includes("__pycache__") && statSync(join(root, path)).isFile())
    .map((path) => [join(target, path), readFileSync(join(root, path))]);
}

const readIfExists = (file: string): string | undefined => (existsSync(file) ? readFileSync(file, "utf8") : undefined);

/** Returns the text of the project's package.json. An existing file keeps all of its entries. */
function packageJsonText(folder: string): string {
  const text = readIfExists(join(folder, "package.json"));
  const packageJson = JSON.parse(text ?? '{ "private": true }');
  if (text && (packageJson.dependencies?.[PACKAGE] || packageJson.devDependencies?.[PACKAGE])) return text;
  const peers = Object.keys(peerDependencies).map((name) => [
    name,
    `^${devDependencies[name as keyof typeof peerDependencies]}`,
  ]);
  packageJson.dependencies = {
    ...Object.fromEntries(peers),
    ...packageJson.dependencies,
    [PACKAGE]: dependencySpecifier(folder),
  };
  return `${JSON.stringify(packageJson, null, 2)}\n`;
}

/**
 * Returns the dependency specifier that installed this copy of the package: a version, a git URL or a tarball.
 * For a checkout, it returns a link to the checkout.
 */
function dependencySpecifier(folder: string): string {
  if (basename(dirname(PACKAGE_ROOT)) !== "node_modules") return `file:${PACKAGE_ROOT}`;
  const host = dirname(dirname(PACKAGE_ROOT));
  const { dependencies, devDependencies } = JSON.parse(readIfExists(join(host, "package.json")) ?? "{}");
  const specifier: string = dependencies?.[PACKAGE] ?? devDependencies?.[PACKAGE] ?? `^${version}`;
  mkdirSync(folder, { recursive: true });
  return specifier.startsWith("file:")
    ? `file:${relative(realpathSync(folder), resolve(host, specifier.slice(5)))}`
    : specifier;
}

function gitignoreText(folder: string): string {
  const lines = readIfExists(join(folder, ".gitignore"))?.trimEnd().split("\n") ?? [];
  return `${[...lines, ...IGNORED.filter((line) => !lines.includes(line))].join("\n")}\n`;
}
