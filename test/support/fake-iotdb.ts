import { TYPE_CODES } from "../../src/core/iotdb/client/data-types.ts";
import * as rpc from "../../src/core/iotdb/client/rpc.ts";
import { binaryProtocol } from "../../src/core/iotdb/thrift/binary.ts";
import { ByteReader, ByteWriter } from "../../src/core/iotdb/thrift/bytes.ts";
import { encodeFrame, FrameReader } from "../../src/core/iotdb/thrift/frames.ts";
import { MESSAGE } from "../../src/core/iotdb/thrift/protocol.ts";
import { nodeName, splitPath, unquoteName } from "../../src/core/model/names.ts";
import {
  decodeCompressedBatch,
  decodeHandshake,
  decodeRecords,
  decodeTableTablet,
  decodeTablets,
  OK,
  result,
  textResult,
} from "./fake-iotdb-encoding.ts";
import { FakeTables } from "./fake-iotdb-tables.ts";

const HANDSHAKE = 51;
const USUAL_RIGHTS = [
  ["WRITE_DATA", "root.**"],
  ...["INSERT", "SELECT", "CREATE", "ALTER"].map((right) => [right, "*.*"]),
];
const METHODS = new Map(Object.values(rpc).map((method) => [method.name, method]));

/** The paths in a comma-separated list of SQL, as IoTDB would list them. */
function pathsOf(list) {
  const plain = (level, index) => (index === 0 && level === "root" ? level : nodeName(unquoteName(level)));
  return list.match(/(?:`[^`]*`|[^,`])+/g).map((path) => splitPath(path).map(plain).join("."));
}

/**
 * An IoTDB for injecting faults. It knows the calls and SQL that the gateway sends, and answers as `version` does. It
 * has no sockets or timers of its own: hand `accept` to a Network's `listen`. Set its fields at any time.
 */
export class FakeIotdb {
  protocol = binaryProtocol;
  /** "1.3.1" lacks types and compression. "2.0.8" has tables, and converts any value for a TEXT series. */
  version = "1.3.3";
  precision = "ms";
  maxFrameBytes = 16 * 2 ** 20;
  passwords = new Map([["root", "root"]]);
  /** Status by `host:port`. */
  dataNodes = new Map([["127.0.0.1:6667", "Running"]]);
  readOnly = false;
  /** IoTDB's `enable_auto_create_schema`. */
  createsSchema = true;
  /** What SHOW DATABASES lists. */
  databases = [];
  lockedAccounts = new Set();
  /** `[right, path or table scope]` pairs by account. Others may write everything. Only tables enforce them. */
  rights = new Map();
  tables = new FakeTables(this);
  /** What the last handshake for compressed batches said. */
  handshake = undefined;
  /**
   * Called with `{ method, devices, names, sql, isCompressed }` for each request. Records and compressed batches have
   * the method "insertTablets" too, so that one fault fits all ways of writing. It may return
   * `{ code, message }` to fail an insert or query with that status;
   * "silent" to ignore the request; "mute" to act but not answer; "cut" to act, send half the reply and close;
   * "close" to close without acting.
   */
  fault = (_request) => undefined;

  /** `{ type, points: Map<time, value> }` by the series' whole path. Queries miss one with `isUnusedTemplate`. */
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
    const session = {};
    this.#transports.add(transport);
    return {
      data: (bytes) => {
        if (!this.#transports.has(transport)) return;
        const call = this.#read(frames, bytes, transport);
        if (call) this.#serve(call, session, transport);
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

  #serve({ header, request }, session, transport) {
    const method = header.name;
    this.calls[method] = (this.calls[method] ?? 0) + 1;
    const batch = this.#batchIn(method, request, session);
    const fault = this.fault({
      method: batch ? "insertTablets" : method,
      devices: batch?.tablets.map(({ device }) => device) ?? [],
      names: batch?.tablets.flatMap(({ columns }) => columns.map(({ name }) => name)) ?? [],
      sql: request?.sql,
      isCompressed: method === "pipeTransfer",
    });
    if (fault === "silent") return;
    if (fault === "close") return transport.destroy();
    const reply = this.#answer(method, batch ?? request, session, typeof fault === "object" ? fault : undefined);
    if (fault === "mute") return;
    const codec = METHODS.get(method).result;
    const frame = encodeFrame(new ByteWriter(), this.protocol, { ...header, kind: MESSAGE.reply }, codec, { reply });
    transport.write(fault === "cut" ? frame.subarray(0, frame.length >> 1) : frame);
    if (fault === "cut") transport.end();
  }

  #batchIn(method, request, session) {
    if (method === "insertTablets") return { tablets: decodeTablets(request) };
    if (method === "insertRecords") return { tablets: decodeRecords(request) };
    if (method === "insertTablet") return { isTable: true, tablets: decodeTableTablet(session.database, request) };
    if (method !== "pipeTransfer" || request.type === HANDSHAKE) return undefined;
    return decodeCompressedBatch(request.body, this.version >= "2");
  }

  #answer(method, request, session, failure) {
    switch (method) {
      case "openSession":
        if (this.lockedAccounts.has(request.username)) {
          return { status: { code: 822, message: "Account is blocked due to consecutive failed logins." } };
        }
        if (this.passwords.get(request.username) === request.password) {
          Object.assign(session, { username: request.username, dialect: request.configuration.get("sql_dialect") });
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
      case "insertRecords":
      case "insertTablets":
      case "insertTablet":
        return failure ?? this.#insertBatch(request, session);
      case "pipeTransfer":
        return { status: failure ?? this.#transfer(request, session) };
      case "executeStatementV2":
        if (failure) return { status: failure };
        return session.dialect === "table" ? this.tables.query(session, request.sql) : this.#query(request.sql);
      case "requestStatementId":
        return 1n;
      case "getTimeZone":
        return { status: OK };
      default:
        return OK;
    }
  }

  /** With the traps of the real call: it converts unless the handshake forbids it, and keeps the first of equal times. */
  #transfer(request, session) {
    if (request.type === HANDSHAKE) {
      this.handshake = decodeHandshake(request.body);
      session.converts = this.handshake.convertOnTypeMismatch !== "false";
      return this.handshake.timestampPrecision === this.precision ? OK : { code: 1802 };
    }
    if (this.version === "1.3.1") return { code: 1801, message: "Unknown PipeRequestType 300." };
    const tablets = request.tablets.map(({ device, times, columns }) => {
      const isFirst = (_, row) => times[row] !== times[row - 1];
      const kept = columns.map((column) => ({ ...column, cells: column.cells.filter(isFirst) }));
      return { device, times: times.filter(isFirst), columns: kept };
    });
    const status = this.#insertBatch({ ...request, tablets }, session);
    if (status.code !== 507) return status;
    return session.converts === false ? { code: 1809 } : OK;
  }

  #insertBatch({ isTable, tablets }, { username }) {
    if (this.readOnly) return { code: 600, message: "Fail to do non-query operations because system is read-only." };
    if (!isTable) return this.#insert(tablets);
    return tablets.map((tablet) => this.tables.insert(username, tablet)).find((status) => status !== OK) ?? OK;
  }

  #insert(tablets) {
    const lacksType = ({ type }) => this.version === "1.3.1" && TYPE_CODES[type] > TYPE_CODES.TEXT;
    if (tablets.some(({ columns }) => columns.some(lacksType))) {
      return { code: 301, message: "Index 11 out of bounds for length 8" };
    }
    const mismatches = [];
    for (const { device, times, columns } of tablets) {
      for (const { name, type, cells } of columns) {
        const path = `${device}.${name}`;
        const series = this.series.get(path) ?? { type, points: new Map() };
        this.series.set(path, series);
        series.isUnusedTemplate &&= false;
        if (this.takes(type, series.type)) {
          for (const [row, cell] of cells.entries())
            this.#store(series, times[row], this.cast(cell, type, series.type));
        } else mismatches.push(`data type of ${path} is not consistent, registered type ${series.type}`);
      }
    }
    return mismatches.length > 0 ? { code: 507, message: `Fail to insert measurements caused by [${mismatches}]` } : OK;
  }

  takes(sentType, type) {
    return sentType === type || (this.version === "2.0.8" && (type === "TEXT" || type === "STRING"));
  }

  /** For a pair of types that it `takes`. Java writes a whole DOUBLE with ".0". */
  cast(cell, sentType, type) {
    if (sentType === type || cell === null) return cell;
    return sentType === "DOUBLE" && Number.isInteger(cell) ? cell.toFixed(1) : String(cell);
  }

  rightsOf(username) {
    return this.rights.get(username) ?? USUAL_RIGHTS;
  }

  listRights(username, isInDialect) {
    if (!this.passwords.has(username)) return { status: { code: 804 } };
    const rights = this.rightsOf(username).filter(([, scope]) => scope === "" || isInDialect(scope));
    return textResult(
      ["Role", "Scope", "Privileges"],
      rights.map(([right, scope]) => ["", scope, right]),
    );
  }

  #store({ points }, time, cell) {
    if (cell === null) return;
    const before = points.get(time);
    this.#unflushed.push(() => (before === undefined ? points.delete(time) : points.set(time, before)));
    points.set(time, cell);
  }

  /** Like IoTDB, it leaves out the columns of a series that does not exist. */
  #totals(selected, device, from, to) {
    const cells = [...selected.matchAll(/(\w+)\(((?:`[^`]*`|[^)`])+)\)/g)].flatMap(([column, total, name]) => {
      const path = `${pathsOf(device)}.${pathsOf(name)}`;
      if (!this.series.has(path)) return [];
      const points = this.points(path).filter(([time]) => time >= from && time <= to);
      const [time, value] = points.at(-1) ?? [];
      const all = {
        count: ["INT64", points.length],
        max_time: ["INT64", time],
        sum: ["DOUBLE", time === undefined ? null : points.reduce((sum, [, cell]) => sum + Number(cell), 0)],
        last_value: [this.series.get(path).type, value],
      };
      return [[column, ...all[total]]];
    });
    const [columns, types, values] = [0, 1, 2].map((index) => cells.map((cell) => cell[index]));
    return result(columns, types, cells.length > 0 ? [[0, ...values]] : []);
  }

  #query(sql) {
    const totals = /^SELECT (count\(.*) FROM (root.*) WHERE time >= (\d+) AND time <= (\d+)$/s.exec(sql);
    if (totals) return this.#totals(...totals.slice(1));
    const [, selected, from, where] = /^SELECT (.*) FROM (root.*) WHERE (time .*)$/s.exec(sql) ?? [];
    if (selected) {
      const paths = pathsOf(from).flatMap((device) => pathsOf(selected).map((name) => `${device}.${name}`));
      const columns = paths.filter((path) => this.series.has(path) && !this.series.get(path).isUnusedTemplate);
      const found = columns.map((path) => this.series.get(path));
      if (where.endsWith("ALIGN BY DEVICE")) return typesByName(columns, found);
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
      return this.listRights(unquoteName(sql.slice(sql.indexOf("`"))), (scope) => scope.startsWith("root"));
    }
    if (sql.startsWith("SHOW DATABASES"))
      return textResult(
        ["Database"],
        this.databases.map((name) => [name]),
      );
    return { status: { code: 700, message: `the fake IoTDB does not know this statement: ${sql}` } };
  }
}

function typesByName(paths, series) {
  const types = new Map();
  for (const [index, path] of paths.entries()) {
    const name = splitPath(path).at(-1);
    if ((types.get(name) ?? series[index].type) !== series[index].type) {
      return { status: { code: 701, message: "ALIGN BY DEVICE: the data types should be the same across devices." } };
    }
    types.set(name, series[index].type);
  }
  return result(["Device", ...types.keys()], ["TEXT", ...types.values()], []);
}
