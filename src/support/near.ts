import { distance } from "fastest-levenshtein";
import { byText } from "./text.ts";

/** "did you mean a, b?" for the candidates nearest to a mistyped name, or nothing when none is near. */
export function didYouMean(typed: string, candidates: Iterable<string>): string | undefined {
  const wanted = typed.toLowerCase();
  const sorted = (text: string): string => (text.length === wanted.length ? [...text].sort().join("") : "");
  const letters = sorted(wanted);
  const allowed = Math.max(2, wanted.length / 3);
  const near = [...new Set(candidates)]
    .map((name) => {
      const lower = name.toLowerCase();
      // Swapped letters are one slip, though they count as two edits.
      const edits = Math.min(distance(wanted, lower), sorted(lower) === letters ? 1 : Number.POSITIVE_INFINITY);
      return { name, edits: wanted.length > 2 && lower.includes(wanted) ? Math.min(edits, allowed) : edits };
    })
    .filter(({ edits }) => edits <= allowed)
    .sort((a, b) => a.edits - b.edits || a.name.length - b.name.length || byText(a.name, b.name))
    .slice(0, 5);
  return near.length > 0 ? `did you mean ${near.map(({ name }) => name).join(", ")}?` : undefined;
}
