const HEAD = 3;
const HASH_MASK = 0xffff;

/** Finds thousands of words in megabytes of text in one pass, which a regular expression of them all can't do quickly. */
export class WordFinder<Word extends { text: string }> {
  private readonly byHead: (Word[] | undefined)[] = new Array(HASH_MASK + 1).fill(undefined);

  /** A word of fewer than three characters is never found. */
  constructor(words: readonly Word[]) {
    for (const word of words) {
      if (word.text.length < HEAD) continue;
      const hash = hashAt(word.text, 0);
      this.byHead[hash] = [...(this.byHead[hash] ?? []), word];
    }
  }

  /** The words that stand in `text` at a place that `counts` accepts. */
  find(text: string, counts: (word: Word, at: number) => boolean): Set<Word> {
    const found = new Set<Word>();
    for (let at = 0; at + HEAD <= text.length; at++) {
      const candidates = this.byHead[hashAt(text, at)];
      if (!candidates) continue;
      for (const word of candidates)
        if (text.startsWith(word.text, at) && !found.has(word) && counts(word, at)) found.add(word);
    }
    return found;
  }
}

function hashAt(text: string, at: number): number {
  return (text.charCodeAt(at) * 1369 + text.charCodeAt(at + 1) * 37 + text.charCodeAt(at + 2)) & HASH_MASK;
}
