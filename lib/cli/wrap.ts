// Measures and wraps text for a terminal.

const PRINTABLE_ASCII = /^[ -~]*$/;
/** Finds a code point that may form one character with its neighbours: an accent, an emoji or a Korean jamo. */
const COMBINING = /[^ -~\p{L}\p{N}\p{P}\p{Sc}\p{Zs}]|[\u1100-\u11ff]/u;
const characterWidths = new Map<string, number>();

/** Returns the width to fit output into: COLUMNS, then the terminal's width, then `whenPiped`. */
export function outputWidth(whenPiped = Number.POSITIVE_INFINITY): number {
  const { COLUMNS = "" } = process.env;
  if (/^[1-9]\d*$/.test(COLUMNS)) return Number(COLUMNS);
  // A pseudo-terminal that has no size reports 0 columns.
  return process.stdout.isTTY && process.stdout.columns ? process.stdout.columns : whenPiped;
}

/** Returns the number of terminal cells that the text takes. A CJK character or an emoji takes two. */
export function displayWidth(text: string): number {
  if (PRINTABLE_ASCII.test(text)) return text.length;
  if (COMBINING.test(text)) return measure(text);
  // Measuring is slow, and even a large result has few distinct characters.
  let total = 0;
  for (const character of text) {
    const width = characterWidths.get(character) ?? measure(character);
    characterWidths.set(character, width);
    total += width;
  }
  return total;
}

function measure(text: string): number {
  // string-width compiles large Unicode tables when it loads, which would slow the start of every command.
  const { default: stringWidth }: typeof import("string-width") = require("string-width");
  return chunks(text).reduce((width, chunk) => width + stringWidth(chunk), 0);
}

/** The ways to split text that is too wide, best first: after a space, after punctuation, and between characters. */
const SPLITTERS = [
  (text: string) => text.split(/(?<=[^ ] )/),
  (text: string) => text.split(/(?<=[-_/.,;=&])(?=[\p{L}\p{N}"])/u),
  splitCharacters,
];

/** Breaks text into lines of at most `width` cells. Only the space at which a line breaks is dropped. */
export function wrap(text: string, width: number): string[] {
  if (displayWidth(text) <= width) return [text];
  const lines: string[] = [];
  let line = "";
  let lineWidth = 0;
  for (const piece of splitToFit(text, width, SPLITTERS)) {
    if (line && lineWidth + displayWidth(piece.trimEnd()) > width) {
      lines.push(line.trimEnd());
      line = "";
      lineWidth = 0;
    }
    line += piece;
    lineWidth += displayWidth(piece);
  }
  return [...lines, line.trimEnd()];
}

function splitToFit(text: string, width: number, [split, ...finerSplitters]: typeof SPLITTERS): string[] {
  if (!split || displayWidth(text.trimEnd()) <= width) return [text];
  return split(text).flatMap((piece) => splitToFit(piece, width, finerSplitters));
}

/** Keeps a letter with its accents, and the parts of an emoji together. */
function splitCharacters(text: string): string[] {
  if (!COMBINING.test(text)) return [...text];
  const segmenter = new Intl.Segmenter();
  return chunks(text).flatMap((chunk) => Array.from(segmenter.segment(chunk), ({ segment }) => segment));
}

/** Splits long text between characters, because Intl.Segmenter takes quadratic time on Node 20. */
const chunks = (text: string): string[] => text.match(/.{1,200}(?:\p{M}|\p{Emoji_Modifier}|\u200d.)*/gsu) ?? [];
