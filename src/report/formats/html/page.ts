import type { PlanResult } from "../../../plan/result.ts";
import { readAsset } from "../../../support/assets.ts";
import type { LostFeature, MachinePlan } from "../../../support/results.ts";
import { byText, plural } from "../../../support/text.ts";
import { hardLinkedBytes, LEFT_OUT, modeLines, percentText, sizeText, splitsOf, totalBytes } from "../../summary.ts";
import { documentOf } from "./document.ts";
import { fileGroups, type Group, type Item, kernelGroup } from "./groups.ts";
import { html, type Markup } from "./markup.ts";
import { treemapOf } from "./treemap.ts";

/** The same plan gives the same bytes. */
export function render(plan: PlanResult): string {
  const groups = [...plan.kernels.map(kernelGroup), ...fileGroups(plan)];
  const meaning = plan.mode
    ? [`The modules shown as removed are ${LEFT_OUT[plan.mode]}, and the sizes are those of --mode delete.`]
    : [];
  const body = html`${groups.map((group, index) => overviewOf(group, index, plan))}
${tableOf(groups)}`;
  return documentOf(plan, [...modeLines(plan), ...meaning], body, readAsset("templates/report/page.js"));
}

function overviewOf({ title, noun, items }: Group, index: number, plan: PlanResult): Markup {
  const kernel = plan.kernels[index];
  const kept = items.filter(({ isKept }) => isKept);
  const [before, after] = [totalBytes(items), totalBytes(kept)];
  const linked = hardLinkedBytes(plan, splitsOf(plan)[index]?.label);
  const saved = before - after - linked;
  const figure = (label: string, bytes: number, detail: string): Markup =>
    html`<div><dt>${label}</dt> <dd><b>${sizeText(bytes)}</b> ${detail}</dd></div> `;
  return html`<section data-group="${index}">
<h2>${title}</h2>
<dl>${[
    figure("Before", before, plural(items.length, noun)),
    figure("After", after, plural(kept.length, noun)),
    figure("Saved", saved, percentText(saved, before)),
    ...(linked > 0 ? [figure("Not freed", linked, "kept by hard links")] : []),
  ]}</dl>
<div class="maps">
<figure><figcaption>Before, by subsystem <span data-result="kept"><i>kept</i></span> <span><i>removed</i></span></figcaption>
${treemapOf(items, noun, `${title}, before`, 2)}</figure>
<figure data-result="kept"><figcaption>After, enlarged</figcaption>
${treemapOf(kept, noun, `${title}, after`, 1)}</figure>
</div>
${machinesOf(kernel?.machines ?? [])}${lostOf(kernel?.lost ?? [])}
</section>`;
}

function machinesOf(machines: readonly MachinePlan[]): Markup | false {
  const entry = ({ name, adds, bytes }: MachinePlan): Markup =>
    html`<li><strong>${name}</strong> ${adds.join(", ") || "nothing"} <span class="cost">+${sizeText(bytes)}</span></li>`;
  return machines.length > 0 && html`<h3>What each machine alone adds</h3><ul>${machines.map(entry)}</ul>`;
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

/** Laying out thousands of rows takes a second, so the rest wait for a search or for "Show all". */
const FIRST_ROWS = 200;

function tableOf(groups: readonly Group[]): Markup {
  const rows = groups
    .flatMap((group, index) => group.items.map((item) => ({ item, index, note: groups.length > 1 && group.title })))
    .sort((a, b) => Number(b.item.isKept) - Number(a.item.isKept) || byText(a.item.name, b.item.name))
    .map(({ item, index, note }, position) => rowOf(item, index, note, position >= FIRST_ROWS));
  const choice = (value: string, label: string): Markup =>
    html`<label><input type="radio" name="result" value="${value}"${value === "" && html` checked`}>${label}</label>`;
  const sorter = (key: string, label: string): Markup =>
    html`<button type="button" data-sort="${key}">${label}</button>`;
  return html`<section aria-labelledby="files">
<h2 id="files">What stays, and why</h2>
<div class="controls">
<input type="search" id="search" aria-label="Search" placeholder="Search names, paths and reasons  ( / )" autocomplete="off" spellcheck="false">
<div class="choices" role="radiogroup" aria-label="Result">${[choice("", "All"), choice("kept", "Kept"), choice("removed", "Removed")]}</div>
<button type="button" id="subsystem" hidden></button>
<output id="count"></output>
</div>
<table data-first-rows="${FIRST_ROWS}" aria-labelledby="files">
<thead><tr><th scope="col">${sorter("name", "Name")}</th><th scope="col" aria-sort="ascending">${sorter("result", "Result")}</th><th scope="col">${sorter("bytes", "Size")}</th><th scope="col">Why</th></tr></thead>
<tbody>
${rows}</tbody>
</table>
<button type="button" id="all" hidden>Show all</button>
</section>`;
}

function rowOf(item: Item, group: number, note: string | false, isHidden: boolean): Markup {
  const result = item.isKept ? "kept" : "removed";
  return html`<tr data-result="${result}" data-bytes="${item.bytes}" data-group="${group}" data-subsystem="${item.subsystem}"${isHidden && html` hidden`}><th scope="row"><b>${item.name}</b> <small>${item.path}${note && ` · ${note}`}</small></th> <td><i>${result}</i></td> <td>${sizeText(item.bytes)}</td> <td>${reasonsOf(item)}</td></tr>
`;
}

function reasonsOf({ chain, otherReasons }: Item): Markup {
  const steps = chain.map(({ name = "", text }) => html`<li>${name && html`<b>${name}</b>: `}${text} </li>`);
  const others = otherReasons.map((text) => html`<li>${text} </li>`);
  return html`${chain.length > 1 ? html`<ol class="chain">${steps}</ol>` : (chain[0]?.text ?? "")} ${
    others.length > 0 && html`<details><summary>${others.length} more</summary> <ul>${others}</ul></details>`
  }`;
}
