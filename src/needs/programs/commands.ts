import type { Code } from "./code.ts";

export const FILLED_IN = "$unknown";

const HELPERS =
  /(?<![\w-])(?:(?:modprobe|insmod|losetup|zramctl|brctl|vconfig) |mount +-|ip +(?:-\w+ +)*(?:l|link|tuntap|tunnel|xfrm|fou|l2tp|macsec) |tc +(?:qdisc|filter|class) |sysctl +[-\w])[^\0\n;)\]]{0,512}/g;
/** What lies between two quoted items of a list, which may be variables too. */
const BETWEEN_ITEMS = /["'],\s{0,64}((?:[\w.]{1,64},\s{0,64}){1,8})?[a-z]?["']/g;
const PROGRAM_PATH = /(?<![\w/.])\/(?:etc|opt|s?bin|usr|lib)\/[\w/.+@-]{2,200}/g;

/** The commands among a program's strings. What it fills in at run time becomes a variable that has no value. */
export function commandsIn({ text, layout }: Code): string[] {
  // A call such as `run(["modprobe", "x"])` reads as a command once it is bare.
  const bare = layout === "script" ? text.replace(BETWEEN_ITEMS, (_, names) => (names ? ` ${FILLED_IN} ` : " ")) : text;
  const found = Array.from(bare.matchAll(HELPERS), ([command]) =>
    command
      .replace(/%[-+#\d.*]*[hlz]*[a-zA-Z]|\$?\{[^}]{0,64}\}|["'],\s*[^"'\s].*/g, (part) =>
        /^["']/.test(part) ? ` ${FILLED_IN}` : FILLED_IN,
      )
      .replace(/[^\w\s$=:,./@+-]/g, " "),
  );
  return [...new Set(found)];
}

/** The paths among its strings, of which some are programs that it runs. */
export function pathsIn({ text }: Code): string[] {
  return [...new Set(text.match(PROGRAM_PATH))];
}
