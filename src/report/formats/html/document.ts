import { createHash } from "node:crypto";
import { readAsset } from "../../../support/assets.ts";
import { plural } from "../../../support/text.ts";
import { html, Markup } from "./markup.ts";

/** It runs before the rows are parsed, or the browser would first lay out every one. */
const MARK_SCRIPTED = 'document.documentElement.className = "scripted";';

/** One page about an image, which fetches nothing. `lead` is the sentences under its title. */
export function documentOf(
  { image, warnings }: { image: string; warnings: readonly string[] },
  lead: readonly string[],
  body: Markup,
  script?: string,
): string {
  const allowed = [MARK_SCRIPTED, script ?? []]
    .flat()
    .map((text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`);
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src ${allowed.join(" ")}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>kmodtrim: ${image}</title>
<style>${new Markup(readAsset("templates/report/page.css"))}</style>
<script>${new Markup(MARK_SCRIPTED)}</script>
</head>
<body>
<main>
<header><p>kmodtrim report</p><h1>${image}</h1>${lead.map((line) => html`<p>${line}</p>`)}</header>
${warningsOf(warnings)}
${body}
</main>
${script !== undefined && html`<script type="module">${new Markup(script)}</script>`}
</body>
</html>
`.text;
}

function warningsOf(warnings: readonly string[]): Markup | false {
  return (
    warnings.length > 0 &&
    html`<details class="warnings" open><summary>${plural(warnings.length, "warning")}</summary>
<ul>${warnings.map((warning) => html`<li>${warning}</li>`)}</ul></details>`
  );
}
