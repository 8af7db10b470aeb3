/** The part of IoTDB's `IClientRPCService` that the gateway uses, with the field ids of its client.thrift. */
import {
  binary,
  bool,
  byte,
  i16,
  i32,
  i64,
  list,
  mapTo,
  recursive,
  string,
  struct,
  type ThriftCodec,
} from "../thrift/codecs.ts";

export interface RpcStatus {
  readonly code: number;
  readonly message?: string;
  readonly parts?: readonly RpcStatus[];
}

export interface RpcMethod<Request, Reply> {
  readonly name: string;
  readonly args: ThriftCodec<{ readonly request?: Request }>;
  readonly result: ThriftCodec<{ readonly reply: Reply }>;
}

function method<Request, Reply>(
  name: string,
  request: ThriftCodec<Request>,
  reply: ThriftCodec<Reply>,
  requestId = 1,
): RpcMethod<Request, Reply> {
  return { name, args: struct({}, { request: [requestId, request] }), result: struct({ reply: [0, reply] }) };
}

const status: ThriftCodec<RpcStatus> = struct(
  { code: [1, i32] },
  { message: [2, string], parts: [3, list(recursive(() => status))] },
);

export const openSession = method(
  "openSession",
  struct({
    protocol: [1, i32],
    zoneId: [2, string],
    username: [3, string],
    password: [4, string],
    configuration: [5, mapTo(string)],
  }),
  struct({ status: [1, status] }, { sessionId: [3, i64] }),
);

export const getProperties = method<object | undefined, ServerProperties>(
  "getProperties",
  struct({}),
  struct({ version: [1, string], precision: [3, string] }, { maxFrameBytes: [5, i32], isReadOnly: [6, bool] }),
);

export interface ServerProperties {
  readonly version: string;
  readonly precision: string;
  readonly maxFrameBytes?: number;
  readonly isReadOnly?: boolean;
}

export const insertTablets = method(
  "insertTablets",
  struct({
    sessionId: [1, i64],
    devices: [2, list(string)],
    names: [3, list(list(string))],
    values: [4, list(binary)],
    times: [5, list(binary)],
    types: [6, list(list(i32))],
    sizes: [7, list(i32)],
    isAligned: [8, bool],
  }),
  status,
);

export const insertRecords = method(
  "insertRecords",
  struct({
    sessionId: [1, i64],
    devices: [2, list(string)],
    names: [3, list(list(string))],
    values: [4, list(binary)],
    times: [5, list(i64)],
    isAligned: [6, bool],
  }),
  status,
);

export const insertTablet = method(
  "insertTablet",
  struct({
    sessionId: [1, i64],
    table: [2, string],
    names: [3, list(string)],
    values: [4, binary],
    times: [5, binary],
    types: [6, list(i32)],
    size: [7, i32],
    isAligned: [8, bool],
    writeToTable: [9, bool],
    categories: [10, list(byte)],
  }),
  status,
);

/** client.thrift gives its argument no field id, and Thrift then counts down from -1. */
export const pipeTransfer = method(
  "pipeTransfer",
  struct({ version: [1, byte], type: [2, i16], body: [3, binary] }),
  struct({ status: [1, status] }),
  -1,
);

/** The smallest call there is, so it serves as a ping. */
export const getTimeZone = method("getTimeZone", i64, struct({ status: [1, status] }));

export const requestStatementId = method("requestStatementId", i64, i64);

export const executeStatement = method(
  "executeStatementV2",
  struct({ sessionId: [1, i64], sql: [2, string], statementId: [3, i64], fetchSize: [4, i32], timeout: [5, i64] }),
  struct(
    { status: [1, status] },
    {
      queryId: [2, i64],
      columns: [3, list(string)],
      types: [6, list(string)],
      positions: [9, mapTo(i32)],
      blocks: [13, list(binary)],
      hasMore: [14, bool],
    },
  ),
);

export const fetchResults = method(
  "fetchResultsV2",
  struct({ sessionId: [1, i64], sql: [2, string], fetchSize: [3, i32], queryId: [4, i64], isAligned: [5, bool] }),
  struct({ status: [1, status] }, { blocks: [6, list(binary)], hasMore: [7, bool] }),
);

export const closeOperation = method(
  "closeOperation",
  struct({ sessionId: [1, i64], queryId: [2, i64], statementId: [3, i64] }),
  status,
);
