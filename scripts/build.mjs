// Bundles the three entry points in dist/: the CLI, the CDK library, and the Lambda function that finds overdue loads.
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const { dependencies, peerDependencies } = JSON.parse(readFileSync("package.json", "utf8"));

await build({
  entryPoints: { lake: "bin/lake.ts", index: "lib/index.ts", "watch/index": "lib/operate/overdue-check.ts" },
  outdir: "dist",
  bundle: true,
  platform: "node",
  target: "node20",
  // jsonc-parser's CommonJS build hides its imports from bundlers.
  mainFields: ["module", "main"],
  // The package's dependencies are large, so only the commands that need them load them. The Lambda runtime provides
  // the whole AWS SDK. Everything else is bundled.
  external: [...Object.keys({ ...dependencies, ...peerDependencies }), "@aws-sdk/*"],
  logLevel: "error",
});
if (process.env.npm_lifecycle_event === "prepare") {
  const { default: typescript } = await import("typescript");
  writeFileSync(
    "dist/index.d.ts",
    typescript.transpileDeclaration(readFileSync("lib/index.ts", "utf8"), {}).outputText,
  );
}
copyFileSync("package-lock.json", "node_modules/.installed-lock");
