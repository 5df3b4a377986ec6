import { encodeName } from "../../../support/file-names.ts";
import { type Changes, fullMode, type Write } from "../../tree/storage.ts";
import { dataHolder, hardLinks, type Member, newMember } from "./newc.ts";

/**
 * The archives with `changes` made; one that they don't touch is given back itself. A replaced entry takes the place
 * of the last that had its path, and new ones go to the end of the last archive, where their folders all exist.
 */
export function editArchives(
  archives: readonly Member[][],
  paths: ReadonlyMap<Member, string>,
  changes: Changes,
): Member[][] {
  const gone = new Set([...changes.writes, ...changes.removals].map(({ path }) => path));
  const lastWithPath = new Map(Array.from(paths, ([member, path]) => [path, member]));
  let inode = archives.flat().reduce((highest, { header }) => Math.max(highest, header.inode), 0);
  const replacements = new Map<Member, Member>();
  const added: Member[] = [];
  for (const write of changes.writes) {
    const old = lastWithPath.get(write.path);
    const member = memberOf(old?.name ?? write.path.slice(1), write, ++inode, changes.time);
    if (old) replacements.set(old, member);
    else added.push(member);
  }

  const goes = (member: Member): boolean => gone.has(paths.get(member) ?? "");
  return archives.map((members, index) => {
    const extra = index === archives.length - 1 ? added : [];
    if (extra.length === 0 && !members.some(goes)) return members;
    const relinked = relink(members, goes);
    const left = members.flatMap((member) =>
      goes(member) ? (replacements.get(member) ?? []) : (relinked.get(member) ?? member),
    );
    return [...left, ...extra];
  });
}

function memberOf(name: string, { entry, data }: Write, inode: number, mtime: number): Member {
  const { type, uid, gid, target } = entry;
  const header = { inode, mode: fullMode(entry), uid, gid, mtime, links: type === "folder" ? 2 : 1 };
  return newMember(name, header, target === undefined ? data : encodeName(target));
}

/** Where a hard-linked file loses names, those that stay get the new count, and the last of them the data. */
function relink(members: readonly Member[], goes: (member: Member) => boolean): Map<Member, Member> {
  const relinked = new Map<Member, Member>();
  for (const group of new Set(hardLinks(members).values())) {
    const left = group.filter((member) => !goes(member));
    if (left.length === group.length) continue;
    for (const member of left) {
      const data = member === left.at(-1) ? dataHolder(group).data : Buffer.alloc(0);
      relinked.set(member, { ...member, header: { ...member.header, links: left.length }, data });
    }
  }
  return relinked;
}
