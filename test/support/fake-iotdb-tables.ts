import { OK, result, textResult } from "./fake-iotdb-encoding.ts";

const unquote = (name) => name.slice(1, -1).replaceAll('""', '"');
const NAME = '"(?:[^"]|"")*"';
const statement = (pattern) => new RegExp(`^${pattern.replaceAll("NAME", `(${NAME})`)}`, "s");

/** The table model of FakeIotdb, with the answers of IoTDB 2.0.8. Every database exists. */
export class FakeTables {
  /** `{ timeColumn, columns: Map<name, { type, category }>, rows: Map<key, row> }` by `database.table`. */
  byName = new Map();
  #server;

  constructor(server) {
    this.#server = server;
  }

  /** `columns` is like `{ id: "STRING TAG", v: "DOUBLE FIELD" }`. */
  create(name, columns = {}, timeColumn = "time") {
    const parsed = Object.entries(columns).map(([column, text]) => {
      const [type, category] = text.split(" ");
      return [column, { type, category }];
    });
    this.byName.set(name, { timeColumn, columns: new Map(parsed), rows: new Map() });
    return this.byName.get(name);
  }

  rows(name) {
    return [...this.byName.get(name).rows.values()];
  }

  insert(username, { device: name, times, columns }) {
    const denied = this.#denied(username, "INSERT", name);
    if (denied) return denied;
    if (!this.byName.has(name) && !this.#server.createsSchema) {
      return { code: 550, message: `Table '${name}' does not exist.` };
    }
    const cannotCreate = !this.byName.has(name) && this.#denied(username, "CREATE", name);
    if (cannotCreate) return cannotCreate;
    const table = this.byName.get(name) ?? this.create(name);
    const failure = this.#addColumns(username, name, table, columns);
    if (failure) return failure;
    for (const [index, time] of times.entries()) {
      const key = JSON.stringify([
        String(time),
        columns.map((c) => c.category === "TAG" && c.cells[index]).filter(Boolean),
      ]);
      const row = table.rows.get(key) ?? { time };
      table.rows.set(key, row);
      for (const { name, type, cells } of columns) {
        if (cells[index] !== null) row[name] = this.#server.cast(cells[index], type, table.columns.get(name).type);
      }
    }
    return OK;
  }

  #addColumns(username, name, table, columns) {
    if (columns.some((column) => column.name === table.timeColumn)) {
      return { code: 615, message: `Wrong category at column ${table.timeColumn}.` };
    }
    const added = columns.filter((column) => !table.columns.has(column.name));
    const failed = (list, why) => ({
      code: 507,
      message: `Fail to insert measurements [${list.map((column) => column.name).join(", ")}] caused by [${why}]`,
    });
    if (added.length > 0 && !this.#server.createsSchema) {
      return failed(added, `Column ${added[0].name} does not exists or fails to be created`);
    }
    const denied = added.length > 0 && table.columns.size > 0 && this.#denied(username, "ALTER", name);
    if (denied) return denied;
    for (const { name, type, category } of added) table.columns.set(name, { type, category });
    const misfits = columns.filter(({ name, type }) => !this.#server.takes(type, table.columns.get(name).type));
    if (misfits.length > 0 && misfits.length === columns.length) {
      return { code: 301, message: 'Cannot read the array length because "measurementSchemas" is null' };
    }
    return misfits.length > 0 ? failed(misfits, "Incompatible data type of column") : undefined;
  }

  query(session, sql) {
    const parts = (pattern) => statement(pattern).exec(sql)?.slice(1);
    const [user] = parts("LIST PRIVILEGES OF USER NAME") ?? [];
    if (user) return this.#server.listRights(unquote(user), (scope) => !scope.startsWith("root"));
    const [database] = parts("USE NAME") ?? [];
    if (database) {
      session.database = unquote(database);
      return { status: OK };
    }
    const described = parts("DESC NAME\\.NAME");
    if (described) return this.#describe(described.map(unquote).join("."));
    const selected = parts("SELECT NAME FROM NAME\\.NAME WHERE NAME");
    if (selected) return this.#select(session.username, selected.map(unquote), /" = (-?\d+)/.exec(sql)[1]);
    return { status: { code: 700, message: `the fake IoTDB does not know this statement: ${sql}` } };
  }

  #describe(name) {
    const table = this.byName.get(name);
    if (!table) return { status: { code: 550, message: `Table '${name}' does not exist.` } };
    const columns = [...table.columns].map(([column, { type, category }]) => [column, type, category]);
    return textResult(["ColumnName", "DataType", "Category"], [[table.timeColumn, "TIMESTAMP", "TIME"], ...columns]);
  }

  #select(username, [column, database, tableName, timeColumn], time) {
    const name = `${database}.${tableName}`;
    const table = this.byName.get(name);
    const denied = this.#denied(username, "SELECT", name);
    if (denied) return { status: denied };
    if (table?.timeColumn !== timeColumn) return { status: { code: 616, message: "Column cannot be resolved" } };
    const rows = this.rows(name).filter((row) => String(row.time) === time);
    return result(
      [column],
      [table.columns.get(column).type],
      rows.map((row) => [0, row[column]]),
    );
  }

  #denied(username, right, name) {
    const scopes = ["*.*", `${name.split(".")[0]}.*`, name];
    if (this.#server.rightsOf(username).some(([held, scope]) => held === right && scopes.includes(scope))) return;
    const message = `Access Denied: No permissions for this operation, please add privilege ${right} ON ${name}`;
    return { code: 803, message };
  }
}
