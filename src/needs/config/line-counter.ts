/** The numbers of a text's lines, for offsets that only grow. */
export class LineCounter {
  private nextEnd: number;

  constructor(
    private readonly text: string,
    private line = 1,
  ) {
    this.nextEnd = text.indexOf("\n");
  }

  at(offset: number): number {
    for (; this.nextEnd >= 0 && this.nextEnd < offset; this.line++)
      this.nextEnd = this.text.indexOf("\n", this.nextEnd + 1);
    return this.line;
  }
}
