import { join } from "node:path";
import { synthesize } from "../support/assembly";
import { lake, succeeded, temporaryFolder, writeProject } from "../support/project";

function synthesizeCore(project) {
  const { assembly, resources } = synthesize(project);
  return {
    databases: resources("EtlCoreStack", "Glue::Database").map(({ DatabaseInput }) => DatabaseInput.Name),
    messages: assembly.getStackArtifact("EtlCoreStack").messages.map(({ level, entry }) => `${level}: ${entry.data}`),
  };
}

test("changing only etl_resource_prefix keeps the database names, and synth prints a note", () => {
  expect(synthesizeCore(writeProject({ "config.json": { etl_resource_prefix: "acme" } }))).toEqual({
    databases: ["pp_dw_bronze", "pp_dw_silver", "pp_dw_gold"],
    messages: [expect.stringMatching(/^info: .*set database_prefix too/)],
  });
});

test("lake init --prefix sets both prefixes", async () => {
  const folder = temporaryFolder();
  succeeded(await lake(folder, ["init", "new", "--prefix", "acme-dw"]));
  expect(synthesizeCore(join(folder, "new"))).toEqual({
    databases: ["acme_dw_bronze", "acme_dw_silver", "acme_dw_gold"],
    messages: [],
  });
  expect(await lake(folder, ["init", "bad", "--prefix", "Acme"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("use lower-case letters"),
  });
});
