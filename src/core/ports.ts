/**
 * All that the core needs from a runtime. Bun, Deno and the simulation each supply one `Runtime`.
 * A failed call throws an Error with a POSIX or OpenSSL `code`, which `errorCode` reads.
 */
export interface Runtime {
  /** Such as "Bun 1.5.0". */
  readonly name: string;
  readonly clock: Clock;
  readonly network: Network;
  readonly disk: Disk;
  readonly codec: Codec;
  readonly crypto: Crypto;
  readonly modules: Modules;
  /** Frees unused memory now. For a runtime whose collector would let a burst of dropped buffers pile up. */
  collectGarbage?(): void;
}

export type Cancel = () => void;

export interface Clock {
  /** Milliseconds since the epoch. It can step either way, so never time anything with it. */
  now(): number;
  /** Milliseconds since the machine booted, comparable between processes of one boot. */
  monotonic(): number;
  /** Changes each time the machine boots. */
  readonly bootId: string;
  after(milliseconds: number, run: () => void): Cancel;
  /** Runs once the I/O that is ready now has been handled. */
  soon(run: () => void): void;
}

/** One byte stream: TCP, TLS or WebSocket. */
export interface Transport {
  readonly remoteAddress: string;
  /** The common name of the peer's verified certificate. */
  readonly peerName?: string | undefined;
  /** Takes all the bytes, which must not change afterwards. False asks the caller to wait for `drain`. */
  write(bytes: Uint8Array): boolean;
  pause(): void;
  resume(): void;
  /** Sends what was written, then closes. */
  end(): void;
  destroy(): void;
}

export interface TransportHandler {
  /** The handler may keep the bytes. */
  data(bytes: Uint8Array): void;
  drain(): void;
  /** Called exactly once, whichever side closed, and never from inside a Transport method. */
  close(error?: Error): void;
}

/** PEM text. With `clientCa`, a client must show a certificate that it signed. */
export interface ServerTls {
  readonly cert: string;
  readonly key: string;
  readonly clientCa?: string | undefined;
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface ListenOptions extends Address {
  readonly tls?: ServerTls | undefined;
  /** Carries the stream in binary WebSocket messages. Their bytes are passed on as they arrive. */
  readonly webSocket?: boolean | undefined;
}

/** PEM text. The server's certificate and host name are always verified: against `ca`, or else the system's roots. */
export interface ClientTls {
  readonly ca?: string | undefined;
  /** A client certificate and its key. Give both or neither. */
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
}

export interface ConnectOptions extends Address {
  readonly timeout: number;
  /** The milliseconds of silence before the kernel probes the peer. By default, a minute. */
  readonly keepAlive?: number | undefined;
  readonly tls?: ClientTls | undefined;
  /** Carries the stream in binary WebSocket messages. The path starts with a slash, and may have a query. */
  readonly webSocket?: { readonly path: string } | undefined;
}

export interface Server {
  readonly port: number;
  /** Stops accepting. Connections that were handed out stay open. */
  close(): Promise<void>;
}

export interface Listener extends Server {
  /** Applies to new connections. Throws, and changes nothing, if the material is unusable. */
  replaceTls(tls: ServerTls): Promise<void>;
}

export interface Network {
  listen(options: ListenOptions, accept: (transport: Transport) => TransportHandler): Promise<Listener>;
  connect(options: ConnectOptions, handler: TransportHandler): Promise<Transport>;
  serveHttp(address: Address, respond: (request: Request) => Promise<Response>): Promise<Server>;
}

export interface OpenFile {
  /** Comes back short only at the end of the file. */
  read(position: number, length: number): Promise<Uint8Array>;
  /** Writes all the bytes, or throws having written any part of them. */
  write(position: number, bytes: Uint8Array): Promise<void>;
  sync(): Promise<void>;
  truncate(size: number): Promise<void>;
  close(): Promise<void>;
}

export interface FileEntry {
  readonly name: string;
  readonly size: number;
}

/** Files and folders are made for their owner alone. A name is durable only after `syncDirectory`. */
export interface Disk {
  /** "create" empties an existing file; "update" needs one. */
  open(path: string, mode: "read" | "create" | "update"): Promise<OpenFile>;
  readFile(path: string): Promise<Uint8Array>;
  /** The files in a folder, without its subfolders. */
  list(directory: string): Promise<FileEntry[]>;
  /** Makes missing parents too. */
  makeDirectory(path: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** A missing file is no error. */
  remove(path: string): Promise<void>;
  syncDirectory(path: string): Promise<void>;
  freeBytes(directory: string): Promise<number>;
  /** Undefined while a live process holds the lock. It dies with its holder. */
  lock(path: string): Promise<Cancel | undefined>;
  /** A damaged store is moved to `<path>.damaged`, and an empty one is opened in its place. */
  openStore(path: string): Promise<KeyedStore>;
}

export type StoredValue = string | Uint8Array;

export interface StoreChange {
  readonly space: string;
  readonly key: string;
  /** Undefined deletes the key. */
  readonly value: StoredValue | undefined;
}

export interface KeyedStore {
  /** What was wrong with the store that this one replaced. */
  readonly damage?: string | undefined;
  get(space: string, key: string): StoredValue | undefined;
  entries(space: string): [key: string, value: StoredValue][];
  /** Applies all or none. Commits survive a power cut in order, and for certain only after `sync`. */
  commit(changes: readonly StoreChange[]): void;
  sync(): Promise<void>;
  close(): void;
}

export interface Codec {
  /** Zstandard. */
  compress(bytes: Uint8Array, level: number): Uint8Array;
  decompress(bytes: Uint8Array): Uint8Array;
  crc32(bytes: Uint8Array): number;
}

export interface Crypto {
  /** In [0, 1), for jitter. */
  random(): number;
  randomBytes(length: number): Uint8Array;
  sha512(bytes: Uint8Array): Uint8Array;
  /** PBKDF2-HMAC-SHA512, 64 bytes, computed off the event loop and never in the way of a disk sync. */
  pbkdf2(password: Uint8Array, salt: Uint8Array, iterations: number): Promise<Uint8Array>;
}

export interface Modules {
  /** Loads a formatter plug-in on a thread of its own, so that one that hangs can be ended. */
  spawn(path: string): ModuleThread;
}

export interface ModuleThread {
  /** Throws if the thread dies or is ended. */
  call(request: unknown): Promise<unknown>;
  terminate(): void;
}
