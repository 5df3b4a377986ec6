import type { Image } from "../../image/image.ts";
import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { type Place, placeText } from "../../syntax/lines.ts";

// Scripts and unit templates can start each other without end. These two make every survey finish.

const MOST_CHARACTERS = 2 * LIMITS.configurationBytes;
const CHARACTERS_PER_SCRIPT = 512 * 1024;

/** Counts all that is read or expanded, in characters. */
export class Budget {
  spent = 0;

  constructor(private readonly image: Image) {}

  /** Each script that the image really has brings room of its own, so that many services are not taken for a loop. */
  allowForScript(): void {
    this.spent -= CHARACTERS_PER_SCRIPT;
  }

  spend(characters: number, place: Place): void {
    this.spent += characters;
    if (this.spent <= MOST_CHARACTERS) return;
    throw new Refusal(
      "limit",
      `${this.image.describe(placeText(place))}: the configuration starts or expands to more than can be read`,
      "mend the loop, or use --no-infer",
    );
  }
}

/** What has been met before. */
export class Seen {
  private readonly always = new Set<string>();
  private current = this.always;

  isFirst(key: string): boolean {
    return !this.always.has(key) && this.current.size !== this.current.add(key).size;
  }

  /** What `read` meets for the first time is forgotten again afterwards. */
  apart(read: () => void): void {
    this.current = new Set();
    read();
    this.current = this.always;
  }
}
