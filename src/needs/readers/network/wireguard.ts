import { hasProgram } from "../../../image/programs.ts";
import { baseName } from "../../../support/file-names.ts";
import { lastOf, parseIni } from "../../../syntax/ini.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { linkNeeds } from "../../kinds/links.ts";
import type { Call } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

/** The kinds of rule with which wg-quick guards a default route, by nft where that is installed and else by iptables. */
const GUARDS = {
  nft: ["ip", "ip6"].map((family) => `nft add rule ${family} t c fib saddr type local ct mark 1`),
  iptables: ["iptables", "ip6tables"].flatMap((tool) => [
    `${tool} -t raw -I c -m addrtype -m comment`,
    `${tool} -t mangle -I c -m mark -p udp -j CONNMARK`,
  ]),
};

export function runWgQuick(survey: Survey, { args: [verb = "", link = ""], reason }: Call): void {
  if (verb !== "up" && isKnown(verb)) return;
  survey.add(reason, linkNeeds("wireguard"));
  const glob = !isKnown(link) ? "/etc/wireguard/*.conf" : link.includes("/") ? link : `/etc/wireguard/${link}.conf`;
  const hasNft = hasProgram(survey.image, "nft");
  for (const file of survey.files.unread("wireguard", glob)) {
    const settings = parseIni(file);
    const addsRoutes = /^(auto)?$/i.test(lastOf(settings, "table")?.value.replace(/#.*/, "").trim() ?? "");
    for (const { key, value, place } of settings) {
      const run = (text: string): void => survey.queue.command(text, { kind: "wireguard", ...place });
      if (/^(pre|post)(up|down)$/.test(key)) run(value.replaceAll("%i", baseName(file.path).replace(/\.conf$/, "")));
      if (key === "allowedips" && addsRoutes && /\/0\b/.test(value))
        run(GUARDS[hasNft ? "nft" : "iptables"].join("\n"));
    }
  }
}
