import { Refusal } from "../support/errors.ts";
import type { Input } from "./input.ts";
import type { Format } from "./storage.ts";
import { tarFormat } from "./tar/storage.ts";

const FORMATS: readonly Format[] = [tarFormat];

/** Tells the format from the content, never from the name. */
export function formatOf(input: Input): Format {
  const format = FORMATS.find((candidate) => candidate.recognises(input));
  if (format) return format;
  if (input.size === 0) throw new Refusal(`${input.name} is empty; make or fetch the image again`);
  const known = FORMATS.map(({ name }) => name).join(", ");
  throw new Refusal(`${input.name} is in no format that kmodtrim reads (${known}); unpack it and name the folder`);
}
