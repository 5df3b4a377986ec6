import { createHash } from "node:crypto";
import type { PlanResult } from "../../../plan/result.ts";
import { readAsset } from "../../../support/assets.ts";
import type { LostFeature } from "../../../support/results.ts";
import { plural } from "../../../support/text.ts";
import { percentText, sizeText, totalBytes } from "../../summary.ts";
import { fileGroups, type Group, kernelGroup } from "./groups.ts";
import { html, Markup } from "./markup.ts";
import { tableOf } from "./table.ts";
import { treemapOf } from "./treemap.ts";

/** It runs before the rows are parsed, or the browser would first lay out every one. */
const MARK_SCRIPTED = 'document.documentElement.className = "scripted";';

/** One page that fetches nothing. The same plan gives the same bytes. */
export function render(plan: PlanResult): string {
  const groups = [...plan.kernels.map(kernelGroup), ...fileGroups(plan)];
  const script = readAsset("templates/report/page.js");
  const allowed = [MARK_SCRIPTED, script].map(
    (text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`,
  );
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src ${allowed.join(" ")}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>kmodtrim: ${plan.image}</title>
<style>${new Markup(readAsset("templates/report/page.css"))}</style>
<script>${new Markup(MARK_SCRIPTED)}</script>
</head>
<body>
<main>
<header><p>kmodtrim report</p><h1>${plan.image}</h1></header>
${warningsOf(plan.warnings)}
${groups.map((group, index) => overviewOf(group, index, plan.kernels[index]?.lost ?? []))}
${tableOf(groups)}
</main>
<script type="module">${new Markup(script)}</script>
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

function overviewOf({ title, noun, items }: Group, index: number, lost: readonly LostFeature[]): Markup {
  const kept = items.filter(({ isKept }) => isKept);
  const [before, after] = [totalBytes(items), totalBytes(kept)];
  const figure = (label: string, bytes: number, detail: string): Markup =>
    html`<div><dt>${label}</dt> <dd><b>${sizeText(bytes)}</b> ${detail}</dd></div> `;
  return html`<section data-group="${index}">
<h2>${title}</h2>
<dl>${[
    figure("Before", before, plural(items.length, noun)),
    figure("After", after, plural(kept.length, noun)),
    figure("Saved", before - after, percentText(before - after, before)),
  ]}</dl>
<div class="maps">
<figure><figcaption>Before, by subsystem <span data-result="kept"><i>kept</i></span> <span><i>removed</i></span></figcaption>
${treemapOf(items, noun, `${title}, before`, 2)}</figure>
<figure data-result="kept"><figcaption>After, enlarged</figcaption>
${treemapOf(kept, noun, `${title}, after`, 1)}</figure>
</div>
${lostOf(lost)}
</section>`;
}

function lostOf(lost: readonly LostFeature[]): Markup | false {
  const entry = ({ what, keep, bytes, without }: LostFeature): Markup =>
    html`<li><strong>${what}</strong> <code>${keep}</code> <span class="cost">+${sizeText(bytes)}</span>${without !== undefined && html` <span class="cost">in place of <code>${without}</code></span>`}</li>`;
  return (
    lost.length > 0 &&
    html`<h3>What will no longer work, the flag that keeps it, and its cost</h3>
<ul class="lost">${lost.map(entry)}</ul>`
  );
}
