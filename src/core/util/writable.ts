/** For the owner of an object that is filled again for each message, so that no new one has to be allocated. */
export type Writable<T> = { -readonly [Key in keyof T]: T[Key] };
