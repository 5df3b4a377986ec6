import { meaningfulLines } from "../../support/text.ts";
import type { Place } from "../../syntax/lines.ts";
import { guessed, type Need, resolveNeed } from "../core/need.ts";
import type { Reason } from "../core/reason.ts";
import { filesystemNeeds } from "../kinds/filesystems.ts";
import type { Survey } from "../survey/survey.ts";
import type { Case, Entry } from "../table/entry.ts";
import { listedNeeds } from "../table/sets.ts";

const LONG_LINE = 4096;

/** Adds what an entry says. `args` are those that its program is started with. */
export function addEntry(survey: Survey, entry: Entry, reason: Reason, args: readonly string[] = []): void {
  const table = survey.programs();
  const addOwn = (one: Entry, own: Reason, when?: string[]): void => {
    const isUsers = table.isUsers(one);
    add(one, isUsers, own, when);
    for (const each of one.cases ?? []) {
      for (const { groups, place } of occurrences(survey, one, each, args))
        add(
          filledIn(each, groups),
          isUsers,
          place ? { ...own, line: undefined, ...place, detail: `a setting of ${own.from}` } : own,
          each.when ?? when,
        );
    }
  };
  const add = (set: Case, isUsers: boolean, own: Reason, when?: string[]): void => {
    const mounted = (set.mounts ?? []).flatMap((type) => guessed(filesystemNeeds(type, "", survey)));
    const listed = listedNeeds(set, survey.catalog).map((need): Need => {
      if (need.as) return need;
      // A user should hear of a name that they mistyped.
      if (isUsers) return { what: need.what, as: "selector", warnIfMissing: true };
      // A name that this kernel lacks stays a need, by which `check` knows of a module that is gone.
      return { what: need.what, optional: entry.basis !== "booted" };
    });
    survey.add(
      // The user's word holds however unsure it is that the program starts.
      isUsers ? { ...own, optional: false } : own,
      [...listed, ...mounted].map((need) => ({ ...need, when })),
    );
    for (const text of set.runs ?? []) {
      if (survey.seen.isFirst(`runs ${own.from} ${text}`))
        survey.queue.command(text, { ...own, optional: true, isGuess: true });
    }
    for (const used of (set.uses ?? []).flatMap((name) => table.set(name))) {
      if (survey.seen.isFirst(`set ${own.from} ${table.entries.indexOf(used)} ${when}`)) addOwn(used, own, when);
    }
  };
  addOwn(entry, reason);
}

/**
 * The kernel loads a framework's plug-ins by names that a program may never have, such as IPsec's ciphers. This adds
 * them for the survey's needs from the one at `start` on.
 */
export function addPlugIns(survey: Survey, start: number, reasonFor: (detail: string) => Reason): void {
  const left = new Set(survey.programs().entries.filter(({ frameworks }) => frameworks));
  for (let index = start; index < survey.needs.length; index++) {
    const names = Object.values(resolveNeed(survey.catalog, survey.needs[index] as Need)).flat();
    for (const entry of left) {
      const name = entry.frameworks?.find((framework) => names.includes(framework));
      if (name && left.delete(entry)) addEntry(survey, entry, reasonFor(`a plug-in of ${name}`));
    }
  }
}

/** Where a case holds, each time with the groups of its expression. */
function occurrences(
  survey: Survey,
  entry: Entry,
  { files, args: readsArgs, matches }: Case,
  args: readonly string[],
): { groups: string[]; place?: Place }[] {
  if (!files && !readsArgs) return [{ groups: [] }];
  const paths = (files ?? []).flatMap((glob) => survey.files.entries(glob));
  if (survey.programs().isUsers(entry)) for (const path of paths) survey.described.add(survey.image.realPath(path));
  if (matches === undefined) return paths.slice(0, 1).map((from) => ({ groups: [], place: { from } }));
  const expression = new RegExp(matches, "gi");
  const lines: { text: string; place?: Place }[] = paths.flatMap((from) => {
    const text = survey.image.readText(from) ?? "";
    survey.budget.spend(text.length / 8, { from });
    return meaningfulLines(text, "#;").map((line) => ({ text: line.text, place: { from, line: line.number } }));
  });
  if (readsArgs) lines.unshift({ text: args.join(" ") });
  if (lines.length === 0) return [];
  const match = () =>
    lines.flatMap(({ text, place }) =>
      Array.from(text.matchAll(expression), (groups) => ({ groups: [...groups], place })),
    );
  return survey.programs().bounded(entry, match, lines.find(({ text }) => text.length > LONG_LINE)?.place?.from);
}

/** Puts the groups in the place of `$1` and its like. They are the user's text, and stay one plain word. */
function filledIn(each: Case, groups: readonly (string | undefined)[]): Case {
  const fill = (names?: string[]): string[] | undefined =>
    names?.map((name) =>
      name.replace(/\$(\d)/g, (_, index: string) => (groups[Number(index)] ?? "").replace(/[^\w./:+-]/g, "_")),
    );
  return {
    ...each,
    keep: fill(each.keep),
    families: fill(each.families),
    mounts: fill(each.mounts),
    runs: fill(each.runs),
  };
}
