export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --ink: #1c2128; --soft: #59636e; --line: #d8dee4;
  --good: #1a7f37; --warn: #9a6700; --bad: #cf222e; --new: #2da44e; --changed: #0969da; --expired: #d4731c; --past: #a5b1bd }
@media (prefers-color-scheme: dark) {
  :root { --page: #0d1117; --card: #161b22; --ink: #e6edf3; --soft: #9ba7b4; --line: #30363d;
    --good: #56d364; --warn: #e3b341; --bad: #ff7b72; --new: #3fb950; --changed: #58a6ff; --expired: #f0883e; --past: #566270 }
}
body { max-width: 72rem; margin: 0 auto; padding: 1.5rem 1rem; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.7rem } h2 { margin: 0; font-size: 1.15rem } p { margin: .35rem 0 }
code { font: .87em ui-monospace, monospace }
header p, footer, .soft, th { color: var(--soft) } h1 .soft, h2 .soft { font-weight: 400 }
:focus-visible { outline: 2px solid var(--changed); outline-offset: 2px }
.card { margin: 1rem 0; padding: 1.1rem 1.25rem; background: var(--card); border: 1px solid var(--line); border-radius: 10px }
nav.card { overflow-x: auto } section:target { border-color: var(--changed) }
.good { --tone: var(--good) } .warn { --tone: var(--warn) } .bad { --tone: var(--bad) } .none { --tone: var(--soft) }
.badge { padding: .1em .6em; border: 1px solid; border-radius: 1em; color: var(--tone); font-size: .8rem; font-weight: 600; white-space: nowrap }
.note, .warning { padding: .4rem .8rem; border-left: 3px solid var(--tone); background: var(--page); white-space: pre-wrap }
.graph { display: block; margin: auto } .graph path { fill: none; stroke: var(--past); stroke-width: 1.3 }
.graph rect { fill: color-mix(in srgb, var(--tone) 9%, var(--card)); stroke: var(--tone) } .graph .none rect { stroke-dasharray: 4 3 }
.graph a:hover rect, .graph a:focus-visible rect { stroke-width: 3 }
.graph text { fill: var(--ink); font-size: 13px; font-weight: 600 } .graph .detail { fill: var(--soft); font-size: 11.5px; font-weight: 400 }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); gap: 1rem 2rem; margin: 1rem 0 }
figure { margin: 0 } figure svg { font-size: 11px } figcaption, caption { font-size: .9rem; font-weight: 600; text-align: left }
.legend span { margin-left: .8em; color: var(--soft); font-weight: 400; white-space: nowrap }
.legend i { display: inline-block; width: .7em; height: .7em; margin-right: .3em; border-radius: 2px }
table { width: 100%; margin: .8rem 0; border-collapse: collapse; font-size: .9rem }
th, td { padding: .35rem 1rem .35rem 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top } th { font-weight: 400; white-space: nowrap }
td:first-child { width: 1%; white-space: nowrap } td:nth-child(2) { width: 42% } .pair { margin-right: .8em }
.kind { font-weight: 600 } .added { color: var(--good) } .changed { color: var(--changed) } .removed { color: var(--warn) }
del { color: var(--bad) } ins { color: var(--good); text-decoration: none }
summary { margin-top: .3rem; color: var(--soft); cursor: pointer } ul { columns: 18rem; margin: .4rem 0; padding-left: 1.1rem; list-style: none }
li { break-inside: avoid } li p { margin: 0 0 .4rem; font-size: .85rem }
`;
