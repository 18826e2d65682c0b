import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ensureInstalled } from "../../lib/toolchain/cache";
import { CHECKOUT, lake, temporaryFolder } from "../support/project";

test("an install happens once, restarts after an interruption, and is repeated for a new recipe", async () => {
  const before = process.env.LAKE_CACHE_DIR;
  process.env.LAKE_CACHE_DIR = temporaryFolder();
  const progress = jest.spyOn(process.stderr, "write").mockReturnValue(true);
  let builds = 0;
  const install = (recipe, fail = false) =>
    ensureInstalled({
      name: "tool",
      recipe,
      title: "a tool",
      prerequisite: async () => "",
      async build(folder) {
        writeFileSync(join(folder, `build-${++builds}`), "");
        if (fail) throw new Error("interrupted");
      },
    });
  try {
    await expect(install("1", true)).rejects.toThrow("interrupted");
    const [first, simultaneous] = await Promise.all([install("1"), install("1")]);
    expect([simultaneous, await install("1")]).toEqual([first, first]);
    expect(readdirSync(first)).toEqual([".complete", "build-2"]);
    expect(readdirSync(await install("2"))).toEqual([".complete", "build-3"]);
    expect(progress).toHaveBeenCalledWith(expect.stringContaining("Installing a tool"));
  } finally {
    progress.mockRestore();
    process.env.LAKE_CACHE_DIR = before ?? "";
  }
});

test("a missing Python gets a one-line error", async () => {
  expect(
    await lake(CHECKOUT, ["run", "--sample", "--warehouse", temporaryFolder()], {
      PATH: "",
      LAKE_CACHE_DIR: temporaryFolder(),
    }),
  ).toEqual({
    code: 1,
    stdout: "",
    stderr: "Python 3 is missing. Install Python 3.8 or newer, then run the command again.\n",
  });
});
