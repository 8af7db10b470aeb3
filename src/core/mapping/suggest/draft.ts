/** The route that is being suggested, with what is uncertain about it. */

/** Something that the samples do not settle, and that the user must answer before the route is applied. */
export interface Question {
  readonly text: string;
  /** Possible answers, each as `option=value`. */
  readonly answers: readonly string[];
}

export class RouteDraft {
  readonly options: Map<string, string>;
  /** Choices that are probably right, and fields that are left out. */
  readonly doubts: string[] = [];
  readonly questions: Question[] = [];
  /** References such as `{row.id}` that tell one device from another, the outermost first. */
  readonly deviceLevels: string[] = [];
  readonly #given: ReadonlyMap<string, string>;

  /** The `given` options are the user's own, and are never changed. */
  constructor(given: ReadonlyMap<string, string>) {
    this.#given = given;
    this.options = new Map(given);
  }

  isGiven(...options: string[]): boolean {
    return options.some((option) => this.#given.has(option));
  }

  set(option: string, value: string): void {
    if (!this.#given.has(option)) this.options.set(option, value);
  }

  /** Adds to an option that is a list of fields. */
  addField(option: string, field: string): void {
    const fields = this.options.get(option)?.split(",") ?? [];
    // A list has no way to quote a comma, but `*` matches one.
    this.set(option, [...new Set([...fields, field.replaceAll(",", "*")])].join(","));
  }

  doubt(text: string): void {
    if (!this.doubts.includes(text)) this.doubts.push(text);
  }

  /** Does nothing if the user has given the option of one of the answers. */
  ask(text: string, ...answers: string[]): void {
    if (!this.isGiven(...answers.map((answer) => answer.replace(/=.*/s, "")))) this.questions.push({ text, answers });
  }
}
