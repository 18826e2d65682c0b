// Searches the text of users' SQL and Python. Ignored text is replaced by spaces, which preserves line numbers.
import type { UserCode } from "../dataset";

const blank = (text: string) => text.replace(/[^\n]/g, " ");

const SQL_TEXT = /\br'[^']*'|\br"[^"]*"|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|--(?:\\\n|[^\r\n])*/.source;
const PYTHON_TEXT = /#[^\n]*|("""|''')(?:\\.|(?!\1).)*\1|(["'])(?:\\.|(?!\2)[^\n])*\2/gs;

/** Blanks out strings, comments and, by default, quoted names. Comments may be nested. */
function stripSql(text: string, keepsNames = false): string {
  const starts = new RegExp(`${SQL_TEXT}|/\\*`, "gis");
  let stripped = "";
  for (let match = starts.exec(text); match; match = starts.exec(text)) {
    if (match[0] === "/*") starts.lastIndex = findClosingBracket(text, match.index, /(\/\*)|\*\//g);
    const token = text.slice(match.index, starts.lastIndex);
    stripped += text.slice(stripped.length, match.index) + (keepsNames && token[0] === "`" ? token : blank(token));
  }
  return stripped + text.slice(stripped.length);
}

/** Returns the end of the bracket pair that opens at `start`. Group 1 of `brackets` matches an opening bracket. */
function findClosingBracket(text: string, start: number, brackets: RegExp): number {
  let depth = 0;
  for (const match of text.slice(start).matchAll(brackets)) {
    depth += match[1] ? 1 : -1;
    if (!depth) return start + match.index + match[0].length;
  }
  return text.length;
}

/** Blanks out comments and docstrings. Other strings are kept, because they may contain SQL. */
function stripPython(text: string): string {
  return text.replace(PYTHON_TEXT, (token, triple, _, offset) => {
    const isDocstring = triple && /^:?$/.test(text.slice(0, offset).trimEnd().slice(-1));
    return token.startsWith("#") || isDocstring ? blank(token) : token;
  });
}

type Code = Pick<UserCode, "language" | "text">;

export interface CodeMatch {
  name: string;
  line: number;
}

function findMatches(text: string, pattern: RegExp): CodeMatch[] {
  return [...text.matchAll(pattern)].map((match) => ({
    name: match.groups?.name ?? match[0],
    line: text.slice(0, match.index).split("\n").length,
  }));
}

/** Finds each `:name` in SQL, or each `context.vars["name"]` in Python. */
export function findParameters({ language, text }: Code): CodeMatch[] {
  if (language === "python") return findMatches(stripPython(text), /\bcontext\.vars\[(["'])(?<name>\w+)\1\]/g);
  let stripped = stripSql(text);
  // In a struct type, a colon separates a field from its type and does not start a parameter.
  for (const { index } of stripped.matchAll(/\bstruct\s*</gi)) {
    const end = stripped[index] === " " ? index : findClosingBracket(stripped, index, /(<)|>/g);
    stripped = stripped.slice(0, index) + blank(stripped.slice(index, end)) + stripped.slice(end);
  }
  return findMatches(stripped, /(?<!:):(?<name>[a-z_]\w*)/gi);
}

/**
 * Returns every name that stands where SQL may name a table, in lower case. Returns undefined if the SQL computes names.
 */
export function findPossibleTables(sql: string): Set<string> | undefined {
  const stripped = stripSql(sql, true).toLowerCase();
  if (/\bidentifier\s*\(/.test(stripped)) return undefined;
  const matches = stripped.matchAll(/(?<=(?:\b(?:from|join|table|lateral)\b|[,(])\s*`?)\b\w+\b(?!`?\s*[.(])/g);
  return new Set([...matches].map(([name]) => name));
}

const CLOCK_FUNCTIONS = [
  /(current_date|current_timestamp|localtimestamp)\b(\s*\(\s*\)|(?!\s*\())/,
  /(curdate|now|utcnow|today)\s*\([^()]*\)/,
  /(unix_timestamp|time\.time)\s*\(\s*\)/,
];
// Matches an alias that starts with _ or meta_. By default, a history does not store such a column.
const METADATA_ALIAS = /\s+AS\s+(meta)?_|\.alias\(["'](meta)?_/;
const CLOCK_CALL = new RegExp(
  `\\b(?<!:)(${CLOCK_FUNCTIONS.map((pattern) => pattern.source).join("|")})(?!${METADATA_ALIAS.source})`,
  "gi",
);

/** Finds each call that returns the current date or time. */
export function findClockCalls({ language, text }: Code): CodeMatch[] {
  const stripped = language === "sql" ? stripSql(text) : stripPython(text).replace(/^\s*(from|import) .*/gm, blank);
  return findMatches(stripped, CLOCK_CALL);
}
