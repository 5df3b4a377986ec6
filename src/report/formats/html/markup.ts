/** HTML that `html` made, and so the only thing that it inserts as it is. */
export class Markup {
  constructor(readonly text: string) {}
}

type Part = Markup | string | number | false | readonly Part[];

/** A template in which every inserted string stays text, in an element or a quoted attribute. */
export function html(literals: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(literals.reduce((text, literal, index) => text + render(parts[index - 1] ?? false) + literal));
}

function render(part: Part): string {
  if (part === false) return "";
  if (part instanceof Markup) return part.text;
  if (typeof part === "object") return part.map(render).join("");
  // Control characters and direction overrides would hide a name or make it read as another.
  return String(part)
    .replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}
