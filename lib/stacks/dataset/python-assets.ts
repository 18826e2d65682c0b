import { copyFileSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { IgnoreMode, type Stack, Stage } from "aws-cdk-lib";
import { Asset } from "aws-cdk-lib/aws-s3-assets";
import type { JobSpec } from "../../config/spec/job-types";
import { PACKAGE_ROOT } from "../../package-root";

/**
 * Returns the zip files for a job's Python path: the runtime and, if the job reads files, the libraries that Glue
 * lacks.
 */
export function pythonAssets(stack: Stack, { source }: JobSpec): Asset[] {
  // An asset's zip holds a folder's contents, but Python needs the package folders themselves, so zip their parent.
  const exclude = ["/*", "!/runtime", "!/medallion_lake", "__pycache__", ".*"];
  const runtime = new Asset(stack, "Runtime", {
    path: join(PACKAGE_ROOT, "shared"),
    exclude,
    ignoreMode: IgnoreMode.GIT,
  });
  return source && !source.kafka ? [runtime, ...wheelAssets(stack)] : [runtime];
}

/** Python can import a pure-Python wheel directly, without pip or a network. Glue requires the .zip extension. */
function wheelAssets(stack: Stack): Asset[] {
  const wheelFolder = join(PACKAGE_ROOT, "wheels");
  const outputFolder = join(Stage.of(stack)?.outdir ?? "cdk.out", "wheels");
  mkdirSync(outputFolder, { recursive: true });
  return readdirSync(wheelFolder).map((file) => {
    const path = join(outputFolder, file.replace(/whl$/, "zip"));
    copyFileSync(join(wheelFolder, file), path);
    return new Asset(stack, `Wheel-${file.split("-")[0]}`, { path });
  });
}
