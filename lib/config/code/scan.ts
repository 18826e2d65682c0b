// What users' code says, as far as its text tells. Blanking keeps every place, so that a match can name its line.
import type { UserCode } from "../dataset";

const blank = (text: string) => text.replace(/[^\n]/g, " ");

const SQL_TEXT = /\br'[^']*'|\br"[^"]*"|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|--(?:\\\n|[^\r\n])*/.source;
const PYTHON_TEXT = /#[^\n]*|("""|''')(?:\\.|(?!\1).)*\1|(["'])(?:\\.|(?!\2)[^\n])*\2/gs;

/** Without its strings, quoted names and comments, which may be nested. */
function bareSql(text: string): string {
  const starts = new RegExp(`${SQL_TEXT}|/\\*`, "gis");
  let bare = "";
  for (let found = starts.exec(text); found; found = starts.exec(text)) {
    if (found[0] === "/*") starts.lastIndex = endOf(text, found.index, /(\/\*)|\*\//g);
    bare += text.slice(bare.length, found.index) + blank(text.slice(found.index, starts.lastIndex));
  }
  return bare + text.slice(bare.length);
}

/** Where the bracket that opens at `start` is closed. The first group of `brackets` is an opening one. */
function endOf(text: string, start: number, brackets: RegExp): number {
  let depth = 0;
  for (const found of text.slice(start).matchAll(brackets)) {
    depth += found[1] ? 1 : -1;
    if (!depth) return start + found.index + found[0].length;
  }
  return text.length;
}

/** Without its comments and docstrings. Other strings stay, since they may hold SQL. */
function barePython(text: string): string {
  return text.replace(PYTHON_TEXT, (token, triple, _, place) => {
    const isDocstring = triple && /^:?$/.test(text.slice(0, place).trimEnd().slice(-1));
    return token.startsWith("#") || isDocstring ? blank(token) : token;
  });
}

type Code = Pick<UserCode, "language" | "text">;

export interface Mention {
  name: string;
  line: number;
}

function mentions(text: string, pattern: RegExp): Mention[] {
  return [...text.matchAll(pattern)].map((found) => ({
    name: found.groups?.name ?? found[0],
    line: text.slice(0, found.index).split("\n").length,
  }));
}

/** Each `:name` in SQL, or each `context.vars["name"]` in Python. */
export function parametersIn({ language, text }: Code): Mention[] {
  if (language === "python") return mentions(barePython(text), /\bcontext\.vars\[(["'])(?<name>\w+)\1\]/g);
  let bare = bareSql(text);
  // In a struct's type, a colon stands between a field and its type.
  for (const { index } of bare.matchAll(/\bstruct\s*</gi)) {
    const end = bare[index] === " " ? index : endOf(bare, index, /(<)|>/g);
    bare = bare.slice(0, index) + blank(bare.slice(index, end)) + bare.slice(end);
  }
  return mentions(bare, /(?<!:):(?<name>[a-z_]\w*)/gi);
}

const CLOCKS = [
  /(current_date|current_timestamp|localtimestamp)\b(\s*\(\s*\)|(?!\s*\())/,
  /(curdate|now|utcnow|today)\s*\([^()]*\)/,
  /(unix_timestamp|time\.time)\s*\(\s*\)/,
];
// By default, a history leaves out such a column.
const UNKEPT = /\s+AS\s+(meta)?_|\.alias\(["'](meta)?_/;
const CLOCK = new RegExp(`\\b(?<!:)(${CLOCKS.map((each) => each.source).join("|")})(?!${UNKEPT.source})`, "gi");

/** Each place that asks for the day or the time at which it runs. */
export function clocksIn({ language, text }: Code): Mention[] {
  const bare = language === "sql" ? bareSql(text) : barePython(text).replace(/^\s*(from|import) .*/gm, blank);
  return mentions(bare, CLOCK);
}
