import { expect, test } from "vitest";
import { plan } from "../../../src/index.ts";
import { modelRoot } from "../../support/model.ts";
import { compiled, started } from "./programs.ts";

const NFTABLES = ["nfnetlink_queue", "nf_flow_table_inet", "nf_conntrack_bridge", "nf_conntrack_ftp", "nf_nat_ftp"];
const IPTABLES = ["nfnetlink_queue", "ts_bm", "nf_conntrack_ftp", "nf_nat_ftp"];
const program = (tool) => ({ ...started("/opt/app"), "opt/app": compiled([tool]) });

test.for([
  ["--preset firewall", {}, ["firewall"], [...NFTABLES, ...IPTABLES]],
  ["a program that runs nft", program("/usr/sbin/nft"), [], NFTABLES],
  ["a program that runs iptables", program("iptables"), [], IPTABLES],
  ["a program that runs ipset", program("/sbin/ipset"), [], ["ip_set_hash_ip"]],
])("%s keeps what a rule asks for besides its own module", async ([_, files, preset, expected]) => {
  const { kernels } = await plan(await modelRoot(files), { keep: ["ext4"], preset });
  expect(kernels[0].keep.map(({ name }) => name)).toEqual(expect.arrayContaining(expected));
});
