import { expect, test } from "vitest";
import { AliasTable } from "../../src/modules/aliases.ts";
import { resolveRequest } from "../../src/modules/resolve.ts";
import { LostModules } from "../../src/plan/lost.ts";
import { emptySelection } from "../../src/selection/stored.ts";
import { fixtureContext } from "../support/hardware.ts";

const ASKED_FOR = /^(fs_|rtnl_link_|nft_|nfct_|net_pf_|crypto_|devname:|ipt_|ip6t_|dm_|md_|xfrm_)/;

test.each(["debian12", "kernel13", "kernel13-arm64"])(
  "%s with every module gone: the aliases that programs ask for still lead to their modules",
  async (name) => {
    const { catalog } = await fixtureContext(name);
    const stripped = { ...catalog, modules: new Map(), aliases: new AliasTable(() => "") };
    const lost = new LostModules(stripped, emptySelection());
    const isBuiltIn = (what) => Object.values(resolveRequest(stripped, what)).flat().length > 0;
    const aliases = catalog.aliases.all().filter(({ pattern }) => ASKED_FOR.test(pattern) && !isBuiltIn(pattern));
    const missed = aliases.filter(
      ({ pattern, module }) =>
        !Object.values(lost.answering({ what: pattern }, false))
          .flat()
          .includes(module),
    );
    expect(aliases.length).toBeGreaterThan(500);
    // A few may come with a point release; scripts/alias-hints.sh renews the list.
    expect(missed.length, JSON.stringify(missed)).toBeLessThan(aliases.length / 50);
  },
);
