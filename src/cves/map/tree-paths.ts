import { posix } from "node:path";

/** The top folders of the kernel's source. Those of a later group are more often the name of another folder too. */
const TOPS = [
  "arch|drivers|fs|include|security|sound|tools",
  "block|certs|init|io_uring|ipc|mm|net|rust|samples|scripts|virt",
  "crypto|kernel|lib",
];
const STARTS_AT_TOP = new RegExp(`^(${TOPS.join("|")}|usr)/`);
const INNER_TOPS = TOPS.map((names) => new RegExp(`/((?:${names})/.*)`));

/**
 * Gives each path that a compiler wrote as a record would have it: from the top of the source. One build may spell that
 * top in several ways, since the assembler's paths are often not made relative.
 */
export function treePaths(written: Iterable<string>): Map<string, string> {
  const clean = new Map(Array.from(written, (path) => [path, posix.normalize(path).replace(/^(\.\.\/)+/, "")]));
  const above = (folder: string): string[] => [
    ...new Set(
      [...clean.values()].flatMap((path) => {
        const at = `/${path}`.indexOf(folder);
        return at < 0 ? [] : path.slice(0, at);
      }),
    ),
  ];
  // The modules' strings name no header.
  const byHeaders = above("/include/linux/");
  const found = byHeaders.length > 0 ? byHeaders : above("/drivers/");
  // tools/ and some drivers have an include/linux of their own.
  const isInner = (top: string): boolean =>
    found.some((outer) => top.startsWith(outer) && STARTS_AT_TOP.test(top.slice(outer.length)));
  const tops = found.filter((top) => top && !isInner(top)).sort((a, b) => b.length - a.length);
  const fromTop = (path: string): string => {
    const top = tops.find((each) => path.startsWith(each));
    if (top) return path.slice(top.length);
    if (STARTS_AT_TOP.test(path)) return path;
    return INNER_TOPS.map((inner) => inner.exec(path)?.[1]).find(Boolean) ?? path;
  };
  return new Map(Array.from(clean, ([path, cleaned]) => [path, fromTop(cleaned)]));
}
