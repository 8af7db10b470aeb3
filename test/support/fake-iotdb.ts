import * as rpc from "../../src/core/iotdb/client/rpc.ts";
import { binaryProtocol } from "../../src/core/iotdb/thrift/binary.ts";
import { ByteReader, ByteWriter } from "../../src/core/iotdb/thrift/bytes.ts";
import { encodeFrame, FrameReader } from "../../src/core/iotdb/thrift/frames.ts";
import { MESSAGE } from "../../src/core/iotdb/thrift/protocol.ts";
import { nodeName, splitPath, unquoteName } from "../../src/core/model/names.ts";
import { decodeTablets, encodeBlock } from "./fake-iotdb-encoding.ts";

const OK = { code: 200 };
const METHODS = new Map(Object.values(rpc).map((method) => [method.name, method]));

/** The paths in a comma-separated list of SQL, as IoTDB would list them. */
function pathsOf(list) {
  const plain = (level, index) => (index === 0 && level === "root" ? level : nodeName(unquoteName(level)));
  return list.match(/(?:`[^`]*`|[^,`])+/g).map((path) => splitPath(path).map(plain).join("."));
}

/**
 * An IoTDB for injecting faults. It knows the calls and SQL that the gateway sends for the tree model, and has no
 * sockets or timers of its own: hand `accept` to a Network's `listen`. Set its fields at any time.
 */
export class FakeIotdb {
  protocol = binaryProtocol;
  /** Below 2, so that the gateway asks nothing about tables. */
  version = "1.3.3";
  precision = "ms";
  maxFrameBytes = 16 * 2 ** 20;
  passwords = new Map([["root", "root"]]);
  /** Status by `host:port`. */
  dataNodes = new Map([["127.0.0.1:6667", "Running"]]);
  readOnly = false;
  /**
   * Called with `{ method, devices, sql }` for each request. It may return
   * `{ code, message }` to fail an insert or query with that status;
   * "silent" to ignore the request; "mute" to act but not answer; "cut" to act, send half the reply and close;
   * "close" to close without acting.
   */
  fault = (_request) => undefined;

  /** `{ type, points: Map<time, value> }` by the series' whole path. */
  series = new Map();
  /** How many requests came, by method. */
  calls = {};
  /** How to undo each point since the last crash, oldest first. */
  #unflushed = [];
  #transports = new Set();
  #lastSessionId = 0n;

  constructor(fields = {}) {
    Object.assign(this, fields);
  }

  /** `[time, value]` pairs in order of time. */
  points(path) {
    return [...(this.series.get(path)?.points ?? [])].sort(([a], [b]) => (a < b ? -1 : 1));
  }

  /** Drops every connection, forgets its newest confirmed points, and counts sessions from the start again. */
  crash(lostPoints = this.#unflushed.length) {
    for (let left = lostPoints; left > 0; left--) this.#unflushed.pop()?.();
    this.#unflushed = [];
    this.#lastSessionId = 0n;
    this.disconnect();
  }

  disconnect() {
    for (const transport of [...this.#transports]) transport.destroy();
    this.#transports.clear();
  }

  accept = (transport) => {
    const frames = new FrameReader(this.maxFrameBytes);
    this.#transports.add(transport);
    return {
      data: (bytes) => {
        if (!this.#transports.has(transport)) return;
        const call = this.#read(frames, bytes, transport);
        if (call) this.#serve(call, transport);
      },
      drain() {},
      close: () => this.#transports.delete(transport),
    };
  };

  /** Like IoTDB, it closes without a reply on a frame that is too large or in another protocol. */
  #read(frames, bytes, transport) {
    try {
      const frame = frames.push(bytes);
      if (!frame) return undefined;
      const decoder = this.protocol.decoder(new ByteReader(frame));
      const header = decoder.message();
      return { header, request: METHODS.get(header.name).args.read(decoder, 0).request };
    } catch {
      this.#transports.delete(transport);
      transport.destroy();
      return undefined;
    }
  }

  #serve({ header, request }, transport) {
    const method = header.name;
    this.calls[method] = (this.calls[method] ?? 0) + 1;
    const fault = this.fault({ method, devices: request?.devices ?? [], sql: request?.sql });
    if (fault === "silent") return;
    if (fault === "close") return transport.destroy();
    const reply = this.#answer(method, request, typeof fault === "object" ? fault : undefined);
    if (fault === "mute") return;
    const { result } = METHODS.get(method);
    const frame = encodeFrame(new ByteWriter(), this.protocol, { ...header, kind: MESSAGE.reply }, result, { reply });
    transport.write(fault === "cut" ? frame.subarray(0, frame.length >> 1) : frame);
    if (fault === "cut") transport.end();
  }

  #answer(method, request, failure) {
    switch (method) {
      case "openSession":
        if (this.passwords.get(request.username) === request.password) {
          return { status: OK, sessionId: ++this.#lastSessionId };
        }
        return { status: { code: 801, message: "Authentication failed." } };
      case "getProperties":
        return {
          version: this.version,
          precision: this.precision,
          maxFrameBytes: this.maxFrameBytes,
          isReadOnly: this.readOnly,
        };
      case "insertTablets":
        return failure ?? this.#insert(decodeTablets(request));
      case "executeStatementV2":
        return failure ? { status: failure } : this.#query(request.sql);
      case "requestStatementId":
        return 1n;
      case "getTimeZone":
        return { status: OK };
      default:
        return OK;
    }
  }

  #insert(tablets) {
    if (this.readOnly) return { code: 600, message: "Fail to do non-query operations because system is read-only." };
    const mismatches = [];
    for (const { device, times, columns } of tablets) {
      for (const { name, type, cells } of columns) {
        const path = `${device}.${name}`;
        const series = this.series.get(path) ?? { type, points: new Map() };
        this.series.set(path, series);
        if (series.type === type) for (const [row, cell] of cells.entries()) this.#store(series, times[row], cell);
        else mismatches.push(`data type of ${path} is not consistent, registered type ${series.type}`);
      }
    }
    return mismatches.length > 0 ? { code: 507, message: `Fail to insert measurements caused by [${mismatches}]` } : OK;
  }

  #store({ points }, time, cell) {
    if (cell === null) return;
    const before = points.get(time);
    this.#unflushed.push(() => (before === undefined ? points.delete(time) : points.set(time, before)));
    points.set(time, cell);
  }

  #query(sql) {
    const [, selected, from, where] = /^SELECT (.*) FROM (root.*) WHERE (time .*)$/s.exec(sql) ?? [];
    if (selected) {
      const paths = pathsOf(from).flatMap((device) => pathsOf(selected).map((name) => `${device}.${name}`));
      const columns = paths.filter((path) => this.series.has(path));
      const found = columns.map((path) => this.series.get(path));
      const rows = [...where.matchAll(/= (-?\d+)/g)]
        .map(([, time]) => (Number.isSafeInteger(+time) ? +time : BigInt(time)))
        .map((time) => [time, ...found.map(({ points }) => points.get(time))]);
      return result(
        columns,
        found.map(({ type }) => type),
        rows,
      );
    }
    if (sql === "SHOW DATANODES") {
      const rows = [...this.dataNodes].map(([url, status]) => ["0", status, ...url.split(":")]);
      return textResult(["NodeID", "Status", "RpcAddress", "RpcPort"], rows);
    }
    if (sql.startsWith("LIST PRIVILEGES OF USER `")) {
      if (!this.passwords.has(unquoteName(sql.slice(sql.indexOf("`"))))) return { status: { code: 804 } };
      return textResult(["Role", "Path", "Privileges"], [["", "root.**", "WRITE_DATA"]]);
    }
    if (sql.startsWith("SHOW DATABASES")) return textResult(["Database"], []);
    return { status: { code: 700, message: `the fake IoTDB does not know this statement: ${sql}` } };
  }
}

function result(columns, types, rows) {
  return { status: OK, queryId: 1n, columns, types, blocks: [encodeBlock(types, rows)] };
}

function textResult(columns, rows) {
  return result(
    columns,
    columns.map(() => "TEXT"),
    rows.map((row) => [0, ...row]),
  );
}
