// Checks the docs. Examples that need Spark are run by the tests of the feature that they describe.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { loadProject } from "../lib/config/read/load-project";
import { withReference } from "../scripts/config-reference";
import { CHECKOUT, filesIn, writeProject } from "./support/project";

const read = (page) => readFileSync(join(CHECKOUT, page), "utf8");
const PAGES = [
  "README.md",
  "CHANGELOG.md",
  ...readdirSync(join(CHECKOUT, "docs"), { recursive: true }).flatMap((name) =>
    name.endsWith(".md") ? `docs/${name}` : [],
  ),
];

test("the config reference matches the schemas, and describes every key", () => {
  expect(read("docs/config.md")).toBe(withReference(read("docs/config.md")));
  expect(read("docs/config.md").match(/^\| `.*\| +\|$/gm)).toBeNull();
});

test("every link points to an existing file and heading", () => {
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      const headings = () =>
        read(target)
          .match(/(?<=^#+ ).*/gm)
          .map((text) =>
            text
              .toLowerCase()
              .replace(/[^\w -]/g, "")
              .replaceAll(" ", "-"),
          );
      return existsSync(join(CHECKOUT, target)) && (!anchor || headings().includes(anchor)) ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test("the configs that the docs show are valid, and the scripts match those that the tests run", () => {
  const pages = ["downloads", "fetch", "formats", "streams", "databases", "feeds", "changes", "incremental"];
  const shown = Object.assign(
    { "bronze/item-updates": { source_url: "a.csv" } },
    ...pages.map((page) => filesIn(`docs/${page}.md`)),
  );
  expect(loadProject(writeProject(shown)).datasets.map(({ name }) => name)).toEqual([
    ...[
      "archive",
      "holdings",
      "item-changes",
      "item-updates",
      "orders",
      "rates",
      "shop",
      "staff",
      "stations",
      "user-events",
    ],
    ...["purchases", "items", "latest-rates", "shop-items"],
  ]);
  expect(loadProject(writeProject(filesIn("docs/many-tables.md"))).datasets).toHaveLength(4);
  const changed = { "bronze/prices": { source_url: "a.csv" }, ...filesIn("docs/columns.md") };
  expect(loadProject(writeProject(changed)).datasets[1].config.temporal_config.untracked_columns).toHaveLength(1);
  const { "config.json": root } = filesIn("docs/aws.md");
  expect(
    loadProject(writeProject({ "config.json": root, "bronze/fda-cder": { source_url: "a.csv" } })).config.environments
      .prod.region,
  ).toBe("us-east-1");
  expect(read("docs/history.md")).toContain(read("examples/history.py"));
  expect(read("docs/history-table.md")).toContain(read("examples/history_table.py"));
});
