import { hierarchy, treemap, treemapSquarify } from "d3-hierarchy";
import { remembered } from "../../../support/remembered.ts";
import { byText, plural } from "../../../support/text.ts";
import { sizeText, totalBytes } from "../../summary.ts";
import type { Item } from "./groups.ts";
import { html, type Markup } from "./markup.ts";

interface Branch {
  name: string;
  items: Item[];
  children?: Branch[];
}

const HEIGHT = 100;

/** A tile for each subsystem, its area by size and its kept share coloured. Places are percentages, so it scales. */
export function treemapOf(items: readonly Item[], noun: string, label: string, aspect: number): Markup {
  const subsystems = new Map<string, Branch>();
  for (const item of items)
    remembered(subsystems, item.subsystem, () => ({ name: item.subsystem, items: [] })).items.push(item);
  const root = hierarchy<Branch>({ name: "", items: [], children: [...subsystems.values()] })
    .sum((branch) => totalBytes(branch.items))
    .sort((a, b) => (b.value ?? 0) - (a.value ?? 0) || byText(a.data.name, b.data.name));
  const layout = treemap<Branch>()
    .tile(treemapSquarify)
    .size([HEIGHT * aspect, HEIGHT]);

  const tiles = (layout(root).children ?? [])
    .filter(({ value }) => value)
    .map(({ data, value = 0, x0, x1, y0, y1 }, index) => {
      const kept = data.items.filter(({ isKept }) => isKept);
      const short = data.name.replace(/^drivers\//, "");
      const keptBytes = totalBytes(kept);
      const place = { left: x0 / aspect, top: y0, width: (x1 - x0) / aspect, height: y1 - y0 };
      const style = Object.entries({ ...place, "--share": (100 * keptBytes) / value })
        .map(([property, percent]) => `${property}:${percent.toFixed(3)}%`)
        .join(";");
      const summary = `${data.name}: ${kept.length} of ${plural(data.items.length, noun)} kept, ${sizeText(keptBytes)} of ${sizeText(value)}`;
      return html`<button type="button" class="tile" style="${style}" data-subsystem="${data.name}" title="${summary}"
 aria-label="${summary}" aria-pressed="false" tabindex="${index === 0 ? 0 : -1}"><span><b>${subsystems.has(short) ? data.name : short}</b>${sizeText(value)}</span></button>`;
    });
  return html`<div class="map" role="toolbar" aria-label="${label}">${tiles.length > 0 ? tiles : html`<p>Nothing</p>`}</div>`;
}
