import { byText } from "../../../support/text.ts";
import { sizeText } from "../../summary.ts";
import type { Group, Item } from "./groups.ts";
import { html, type Markup } from "./markup.ts";

/** Laying out thousands of rows takes a second, so the rest wait for a search or for "Show all". */
const FIRST_ROWS = 200;

export function tableOf(groups: readonly Group[]): Markup {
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
