import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonObject;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.regex.Pattern;
import org.apache.iotdb.isession.SessionDataSet;
import org.apache.iotdb.rpc.IoTDBConnectionException;
import org.apache.iotdb.session.Session;

/** Runs SQL through IoTDB's own client. One JSON request a line comes in, and one answer a line goes out. */
public class SqlBridge {
  private static final Gson GSON = new GsonBuilder().serializeNulls().create();
  private static final Pattern QUERY = Pattern.compile("(?i)\\s*(select|show|list|count|desc|describe|explain)\\b");
  private static final Map<JsonObject, Session> IDLE_SESSIONS = new ConcurrentHashMap<>();

  public static void main(String[] arguments) throws Exception {
    PrintStream answers = new PrintStream(System.out, true, StandardCharsets.UTF_8);
    System.setOut(System.err);
    BufferedReader requests = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    ExecutorService threads = Executors.newCachedThreadPool();
    requests.lines().forEach(line -> threads.execute(() -> answers.println(answer(line))));
    System.exit(0);
  }

  private static String answer(String line) {
    JsonObject request = GSON.fromJson(line, JsonObject.class);
    try {
      Object rows = execute(request.getAsJsonObject("session"), text(request, "statement"));
      return GSON.toJson(Map.of("id", request.get("id"), "rows", rows));
    } catch (Throwable error) {
      return GSON.toJson(Map.of("id", request.get("id"), "error", error + " in: " + text(request, "statement")));
    }
  }

  private static List<Map<String, String>> execute(JsonObject options, String statement) throws Exception {
    Session idle = IDLE_SESSIONS.remove(options);
    Session session = idle != null ? idle : open(options);
    boolean keep = false;
    try {
      List<Map<String, String>> rows = List.of();
      if (QUERY.matcher(statement).lookingAt()) rows = read(session.executeQueryStatement(statement, 60_000));
      else session.executeNonQueryStatement(statement);
      keep = IDLE_SESSIONS.putIfAbsent(options, session) == null;
      return rows;
    } catch (IoTDBConnectionException lost) {
      // The server may have restarted since this session was last used.
      if (idle == null) throw lost;
      return execute(options, statement);
    } finally {
      if (!keep) close(session);
    }
  }

  private static Session open(JsonObject options) throws Exception {
    Session.Builder builder = new Session.Builder()
        .host(text(options, "host"))
        .port(options.get("port").getAsInt())
        .username(text(options, "user"))
        .password(text(options, "password"))
        .useSSL(options.has("trustStore"))
        .trustStore(text(options, "trustStore"))
        .trustStorePwd(text(options, "trustStorePassword"))
        .enableAutoFetch(false)
        .enableRedirection(false)
        .maxRetryCount(0);
    if (text(options, "dialect").equals("table")) {
      call(builder, "sqlDialect", "table");
      if (options.has("database")) call(builder, "database", text(options, "database"));
    }
    Session session = builder.build();
    boolean compact = options.get("compact").getAsBoolean();
    // The client of 2.0.8 ignores the argument of open(), and has this method instead.
    for (var method : Session.class.getMethods()) {
      if (method.getName().equals("setEnableThriftRpcCompaction")) method.invoke(session, compact);
    }
    session.open(compact);
    return session;
  }

  private static void close(Session session) {
    try {
      session.close();
    } catch (IoTDBConnectionException alreadyGone) {
      // Nothing is left to release.
    }
  }

  private static List<Map<String, String>> read(SessionDataSet results) throws Exception {
    try (results) {
      List<String> columns = results.getColumnNames();
      List<Map<String, String>> rows = new ArrayList<>();
      while (results.hasNext()) {
        var record = results.next();
        Map<String, String> row = new LinkedHashMap<>();
        int column = 0;
        if (columns.size() > record.getFields().size()) {
          row.put(columns.get(column++), Long.toString(record.getTimestamp()));
        }
        for (var field : record.getFields()) {
          String value = field == null || field.getDataType() == null ? null : switch (field.getDataType().name()) {
            case "BLOB" -> "0x" + HexFormat.of().formatHex(field.getBinaryV().getValues());
            case "DATE" -> call(field, "getDateV").toString();
            default -> field.getStringValue();
          };
          row.put(columns.get(column++), value);
        }
        rows.add(row);
      }
      return rows;
    }
  }

  /** Calls a method that the clients of 1.3 lack. */
  private static Object call(Object target, String method, String... arguments) throws Exception {
    Class<?>[] types = new Class<?>[arguments.length];
    Arrays.fill(types, String.class);
    return target.getClass().getMethod(method, types).invoke(target, (Object[]) arguments);
  }

  private static String text(JsonObject object, String key) {
    return object.has(key) ? object.get(key).getAsString() : null;
  }
}
