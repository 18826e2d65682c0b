import { formatLoads } from "../../lib/cli/operate/history";
import { formatTable } from "../../lib/cli/table";
import { outputWidth } from "../../lib/cli/wrap";
import { CHECKOUT, lake, succeeded, temporaryFolder } from "../support/project";

const HEADERS = ["code", "description", "price"];
const ROWS = [
  ["A-1", "Loose green tea in a tin of one hundred grams", "1234567890123.50"],
  ["B-2", "Mug", "4.00"],
];
const linesAt = (width, options = {}) =>
  formatTable(HEADERS, ROWS, [false, false, true], { width, ...options }).split("\n");

describe("a table", () => {
  test("has one line for each row when it fits", () => {
    expect(linesAt(69)).toHaveLength(4);
  });

  test("wraps its widest text at spaces, and keeps numbers whole", () => {
    expect(linesAt(44)).toEqual([
      "code  description                      price",
      "----  --------------------  ----------------",
      "A-1   Loose green tea in a  1234567890123.50",
      "      tin of one hundred",
      "      grams",
      "B-2   Mug                               4.00",
    ]);
  });

  test("prints a movable column under its row before it wraps any column", () => {
    expect(linesAt(44, { movable: ["description"] })).toEqual([
      "code             price",
      "----  ----------------",
      "A-1   1234567890123.50",
      "    description: Loose green tea in a tin of",
      "    one hundred grams",
      "B-2               4.00",
      "    description: Mug",
    ]);
  });

  test("prints each row as a block when the columns cannot fit side by side", () => {
    expect(linesAt(32)).toEqual([
      "-- row 1 -----------------------",
      "code         A-1",
      "description  Loose green tea in",
      "             a tin of one",
      "             hundred grams",
      "price        1234567890123.50",
      "-- row 2 -----------------------",
      "code         B-2",
      "description  Mug",
      "price        4.00",
    ]);
  });

  test("lists its headers when it has no rows and cannot fit", () => {
    expect(formatTable(HEADERS, [], [], { width: 18 })).toBe("code, description,\nprice");
  });

  test("keeps a number whole in a block that is narrower than the number", () => {
    expect(linesAt(24)).toContain("price        1234567890123.50");
  });

  test("shows repeated spaces when the line breaks at them", () => {
    const rows = [["aaaaaaaaaa bbbbbbbbbb"], ["aaaaaaaaaa  bbbbbbbbbb"]];
    const lines = formatTable(["text"], rows, [], { width: 12 }).split("\n");
    expect(lines.slice(2)).toEqual(["aaaaaaaaaa", "bbbbbbbbbb", "aaaaaaaaaa", " bbbbbbbbbb"]);
  });

  test("stays within every width and loses no character", () => {
    const cells = ["X".repeat(150), "Y/YY_".repeat(30), "ZZ ZZZ ".repeat(20)];
    const capitals = (text) => [...text.replace(/[^A-Z]/g, "")].sort().join("");
    for (let width = 10; width < 460; width++) {
      const table = formatTable(["a", "b", "c"], [cells], [], { width });
      expect(table.split("\n").filter((line) => line.length > width)).toEqual([]);
      expect(capitals(table)).toBe(capitals(cells.join("")));
    }
  });
});

describe("the output's width", () => {
  const widthWith = (COLUMNS, terminal) => {
    const environment = jest.replaceProperty(process, "env", { COLUMNS });
    const { isTTY, columns } = process.stdout;
    Object.assign(process.stdout, { isTTY: terminal !== undefined, columns: terminal });
    try {
      return outputWidth(120);
    } finally {
      Object.assign(process.stdout, { isTTY, columns });
      environment.restore();
    }
  };

  test.each([
    ["COLUMNS when it is set", "70", 90, 70],
    ["the terminal's when COLUMNS is not set", undefined, 90, 90],
    ["the terminal's when COLUMNS is not a positive number", "0", 90, 90],
    ["the default when the terminal reports no size", undefined, 0, 120],
    ["the default when the output is piped", undefined, undefined, 120],
  ])("is %s", (_, COLUMNS, terminal, expected) => {
    expect(widthWith(COLUMNS, terminal)).toBe(expected);
  });
});

describe("lake query", () => {
  const query = async (sql, COLUMNS) =>
    succeeded(await lake(CHECKOUT, ["query", sql, "--warehouse", temporaryFolder()], { COLUMNS })).split("\n");

  test("keeps each row on one line when its output is piped", async () => {
    expect((await query("SELECT lpad('', 300, 'x') AS text", ""))[2]).toBe("x".repeat(300));
  });

  test("counts a wide character as two cells and a combining accent as none", async () => {
    const sql = "SELECT * FROM (VALUES ('日本語の長い商品名です', 1), ('cafe\u0301 👩‍🔬', 2)) AS t(name, n)";
    expect((await query(sql, "16")).slice(0, 5)).toEqual([
      "name           n",
      "-------------  -",
      "日本語の長い   1",
      "商品名です",
      "cafe\u0301 👩‍🔬        2",
    ]);
  });
});

describe("lake history", () => {
  const spec = { tables: [{}], write: { mode: "history" } };
  const files = Array.from({ length: 6 }, (_, part) => `raw/prices/run_id=20260119T060000000Z-6782/part-${part}.csv`);
  const run = { run_date: "2026-01-19", run_id: "20260119T060000000Z-6782" };
  const counts = { rows: 3, new: 1, changed: 1, expired: 1 };
  const loads = [
    { version: 2, operation: "restore", ...run, restored_at: "2026-01-20T09:30:00+00:00" },
    {
      version: 1,
      operation: "load",
      ...run,
      loaded_at: "2026-01-19T06:00:12+00:00",
      ...counts,
      source_file: files.join("\n"),
    },
  ];

  test("shows the time of each load and restore", () => {
    expect(formatLoads(spec, loads, 120).split("\n").slice(0, 4)).toEqual([
      "version  run_date    loaded_at (UTC)      run_id                    rows  new  changed  expired",
      "-------  ----------  -------------------  ------------------------  ----  ---  -------  -------",
      "      2  2026-01-19  2026-01-20 09:30:00  (restore)",
      "      1  2026-01-19  2026-01-19 06:00:12  20260119T060000000Z-6782     3    1        1        1",
    ]);
  });

  test.each([80, 120])("fits in %i columns without splitting a run ID or a path", (width) => {
    const table = formatLoads(spec, loads, width);
    expect(table.split("\n").filter((line) => line.length > width)).toEqual([]);
    expect(table.split(/[\s,]+/)).toEqual(expect.arrayContaining([run.run_id, "(restore)", ...files]));
  });
});
