import { type Cve, type CveReport, isCleared, type KernelCves, SEVERITIES, STATUSES } from "../../cves/core/result.ts";
import { countText } from "../../support/text.ts";
import { documentOf } from "../formats/html/document.ts";
import { html, type Markup } from "../formats/html/markup.ts";
import {
  adviceOf,
  byScore,
  countRows,
  dataSentence,
  kernelSentence,
  MOST_HOLDERS,
  PLANNED,
  statusText,
} from "./words.ts";

export function cvePage(report: CveReport): string {
  const lead = [dataSentence(report), ...(report.planned ? [PLANNED] : [])];
  return documentOf(report, lead, html`${report.kernels.map(sectionOf)}`);
}

function sectionOf(kernel: KernelCves): Markup {
  const heads = (titles: readonly string[]): Markup =>
    html`<thead><tr>${titles.map((title) => html`<th scope="col">${title}</th>`)}</tr></thead>`;
  const counts = countRows(kernel).map(
    ({ status, numbers }) =>
      html`<tr><th scope="row">${statusText(status)}</th>${numbers.map((number) => html`<td>${number}</td>`)}</tr>`,
  );
  const holders = kernel.holders
    .slice(0, 2 * MOST_HOLDERS)
    .map(
      ({ name, cves, blocked, why }) =>
        html`<li><strong>${name}</strong> ${countText(cves)}${blocked && " (blocked)"}: ${why}</li>`,
    );
  const lists = STATUSES.filter((status) => kernel.counts[status] > 0).map((status) => {
    const rows = byScore(kernel.cves.filter((cve) => cve.status === status)).map(rowOf);
    return html`<details><summary>${countText(kernel.counts[status])} ${statusText(status)}${isCleared({ status }) && ", and so cleared"}</summary>
<table class="each">${heads(["CVE", "Score", "Why"])}<tbody>
${rows}</tbody></table></details>`;
  });
  return html`<section class="cves">
<h2>Kernel ${kernel.version}</h2>
<p>${kernelSentence(kernel)}</p>
<table class="counts">${heads(["Status", ...SEVERITIES, "all"])}<tbody>${counts}</tbody></table>
${adviceOf(kernel).map((line) => html`<p>${line}</p>`)}
${holders.length > 0 && html`<h3>What holds the most, and why it stays</h3><ul>${holders}</ul>`}
<h3>Each CVE</h3>
${lists}
</section>`;
}

function rowOf({ id, title, score, blocked, evidence }: Cve): Markup {
  return html`<tr><th scope="row"><b>${id}</b> <small>${title}</small></th><td>${score ?? "none"}</td><td>${evidence}${blocked && " It is blocked."}</td></tr>
`;
}
