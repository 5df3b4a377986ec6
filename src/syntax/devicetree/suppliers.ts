import { byPhandle, cells, type TreeNode } from "./tree.ts";

/** Lists of a phandle and its arguments, each with the supplier's property that counts those. */
const ARGUMENT_COUNTS = new Map([
  ["clocks", "#clock-cells"],
  ["assigned-clocks", "#clock-cells"],
  ["assigned-clock-parents", "#clock-cells"],
  ["resets", "#reset-cells"],
  ["phys", "#phy-cells"],
  ["pwms", "#pwm-cells"],
  ["power-domains", "#power-domain-cells"],
  ["dmas", "#dma-cells"],
  ["mboxes", "#mbox-cells"],
  ["iommus", "#iommu-cells"],
  ["interconnects", "#interconnect-cells"],
  ["io-channels", "#io-channel-cells"],
  ["hwlocks", "#hwlock-cells"],
  ["mux-controls", "#mux-control-cells"],
  ["nvmem-cells", "#nvmem-cell-cells"],
  ["interrupts-extended", "#interrupt-cells"],
]);
const PLAIN = /-supply$|^pinctrl-\d+$|^(phy-handle|pcs-handle|usb-phy|mmc-pwrseq|interrupt-parent|backlight)$/;
const GPIOS = /(^|-)gpios?$/;

/** A function that gives the nodes whose clocks, regulators, PHYs, pins and the like a node uses. */
export function supplierFinder(root: TreeNode): (consumer: TreeNode) => TreeNode[] {
  const nodes = byPhandle(root);
  return (consumer) => {
    const suppliers: TreeNode[] = [];
    for (const property of consumer.properties.keys()) {
      const isGpio = GPIOS.test(property) && !/nr-gpios$/.test(property) && !consumer.properties.has("gpio-hog");
      const count = isGpio ? "#gpio-cells" : ARGUMENT_COUNTS.get(property);
      if (count === undefined && !PLAIN.test(property)) continue;
      const list = cells(consumer, property);
      for (let at = 0; at < list.length; at++) {
        // Zero is a gap in the list. After an unknown phandle, nothing says where the next one starts.
        if (list[at] === 0) continue;
        const supplier = nodes.get(list[at]);
        if (!supplier) break;
        suppliers.push(supplier);
        const width = count === undefined ? undefined : supplier.properties.get(count);
        if (width?.length === 4) at += width.readUInt32BE(0);
      }
    }
    return suppliers;
  };
}
