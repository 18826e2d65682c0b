// Tests `lake report` in a real browser.
import { statSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { installSystemPackages } from "../../scripts/system-packages";
import { launchBrowser } from "../support/browser";
import { holdLock, prepare } from "../support/locks";
import { lake, silver, succeeded, writeProject } from "../support/project";

jest.setTimeout(400_000);

const MARKUP = "</title></svg><img src=x>&amp;";
const snapshot = (day) =>
  [`code,<b>note</b>`, `${MARKUP},${MARKUP}${day}`, `A,${"x".repeat(100_000)}${day}`]
    .concat(Array.from({ length: 20_000 }, (_, n) => `k${n + day * 100},${day}`))
    .join("\n");

let browser;
let file;

prepare(installSystemPackages);
holdLock("spark");

beforeAll(async () => {
  const project = writeProject({
    "bronze/items": {
      source_url: "https://example.org/items.csv",
      description: MARKUP,
      expectations: [{ name: "short", condition: "length(b_note_b) < 100", on_violation: "warn" }],
    },
    "bronze/items/sample/2026-01-01/a.csv": snapshot(1),
    "bronze/items/sample/2026-01-02/a.csv": snapshot(2),
    "gold/items": { source_datasets: ["items"], temporal_config: { business_key: "code" } },
  });
  const empty = succeeded(await lake(project, ["report"]));
  expect(empty).toContain("report.html");
  succeeded(await lake(project, ["run", "--sample"]));
  writeProject(
    {
      ...silver("broken", ["bronze/items"]),
      ".lake/runs/silver/broken/a.json": {
        format: 1,
        status: "failed",
        reason: MARKUP,
        started_at: "2026-01-02T00:00:00+00:00",
      },
    },
    project,
  );
  file = JSON.parse(succeeded(await lake(project, ["report", "--out", "out/page.html", "--json"]))).file;
  browser = await launchBrowser();
});

afterAll(() => browser?.close());

async function open(options = {}) {
  const page = await browser.newPage(options);
  const requested = [];
  page.on("request", (request) => requested.push(request.url()));
  await page.goto(pathToFileURL(file).href);
  expect(requested).toEqual([pathToFileURL(file).href]);
  return page;
}

test("the page is small, loads no other resource, and escapes data", async () => {
  const page = await open();
  expect(statSync(file).size).toBeLessThan(40_000);
  expect(await page.locator("img, script, b").count()).toBe(0);
  expect(await page.locator("ins").first().textContent()).toBe(`${MARKUP}2`);
  expect(await page.locator(".note").textContent()).toBe(`Its last run failed. ${MARKUP}`);
  expect(await page.locator("figure text").allTextContents()).toContain(`${MARKUP.slice(0, 25)}…`);
  expect(await page.locator("figure title").allTextContents()).toEqual(
    expect.arrayContaining(["2026-01-02: 19,902 changed", "2026-01-02: 100 expired", "2026-01-02 to now"]),
  );
  expect(await page.getByRole("row", { name: "short" }).textContent()).toContain("1 violation");
});

test("the graph and the lists of columns work by keyboard", async () => {
  const page = await open();
  await page.keyboard.press("Tab");
  expect(await page.locator(":focus").getAttribute("aria-label")).toBe("bronze/items: ok");
  for (const key of ["Enter", "Tab", "Enter"]) await page.keyboard.press(key);
  expect(await page.locator("section:target details[open] li").first().textContent()).toBe("code varchar");
});

test("the page follows dark mode, colours by health, and fits a phone", async () => {
  const looks = async (colorScheme) => {
    const page = await open({ colorScheme, viewport: { width: 380, height: 700 } });
    return page.evaluate(`({
      page: getComputedStyle(document.body).backgroundColor,
      outlines: new Set([...document.querySelectorAll(".graph rect")].map((box) => getComputedStyle(box).stroke)).size,
      width: document.documentElement.scrollWidth,
    })`);
  };
  expect(await looks("light")).toEqual({ page: "rgb(245, 246, 248)", outlines: 2, width: 380 });
  expect(await looks("dark")).toEqual({ page: "rgb(13, 17, 23)", outlines: 2, width: 380 });
});
