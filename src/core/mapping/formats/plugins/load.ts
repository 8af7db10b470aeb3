import { errorCode, errorText, SettingsError } from "../../../util/errors.ts";
import type { Plugins } from "../contract.ts";
import type { PluginContext } from "./options.ts";
import { addResults } from "./output.ts";
import { PluginPool } from "./pool.ts";

/** A plug-in may replace any other built-in format, so that a new format never breaks a plug-in that has its name. */
const RESERVED_NAMES = ["json", "auto", "line", "senml", "sparkplug", "none"];

/** A name that starts with `_` is a module that plug-ins share. One that starts with `.` is an editor's. */
function isPlugin(file: string): boolean {
  return /^[^._].*\.m?[jt]s$/.test(file) && !/\.(d|test)\.m?[jt]s$/.test(file);
}

async function findPlugins({ runtime, settings, log }: PluginContext): Promise<string[]> {
  const folder = settings.gateway_plugin_dir;
  if (folder === undefined) return [];
  const files = await runtime.disk.list(folder).catch((error) => {
    if (errorCode(error) === "ENOENT") return [];
    throw new SettingsError(`the plug-in folder ${folder} cannot be read (gateway_plugin_dir): ${errorText(error)}`);
  });
  const names = files.map(({ name }) => name).sort();
  for (const jar of names.filter((name) => /\.jar$/i.test(name))) {
    log.warn(
      `${folder}/${jar} is a Java plug-in, which the gateway cannot run. ` +
        'To port its PayloadFormatter to a .ts file, see "Porting from Java" in docs/plugins.md.',
    );
  }
  return names.filter(isPlugin).map((name) => `${folder}/${name}`);
}

function nameClash(name: string, pools: ReadonlyMap<string, PluginPool>): string | undefined {
  const owner = RESERVED_NAMES.includes(name) ? "a built-in formatter" : pools.get(name)?.path;
  return owner && `its name, ${name}, is already that of ${owner}; give it another`;
}

/** Starts the plug-ins in `gateway_plugin_dir`. One that cannot be used is logged and left out. */
export async function loadPlugins(context: PluginContext): Promise<Plugins> {
  const found = (await findPlugins(context)).map((path) => new PluginPool(context, path));
  const started = await Promise.all(found.map(async (pool) => ({ pool, description: await pool.start() })));
  const pools = new Map<string, PluginPool>();
  for (const { pool, description } of started) {
    const failure = "failure" in description ? description.failure : nameClash(description.name, pools);
    if ("name" in description && failure === undefined) {
      pools.set(description.name, pool);
      context.log.info(`Loaded the plug-in ${description.name} from ${pool.path}`);
    } else {
      pool.close();
      context.log.error(`The plug-in ${pool.path} was not loaded: ${failure}`);
    }
  }
  let [calls, isReplaced] = [0, false];
  const close = (): void => {
    for (const pool of pools.values()) pool.close();
  };
  // A batch goes from one plug-in to the next without waiting for I/O, so it has started that call by then.
  const closeIfIdle = (): void => context.runtime.clock.soon(() => calls === 0 && close());
  return {
    names: [...pools.keys()],
    async format(name, messages, formatContext, output) {
      const pool = pools.get(name);
      if (!pool) throw new Error(`no plug-in is named ${name}`);
      calls++;
      try {
        const results = await pool.format(messages, formatContext.precision, formatContext.budget);
        addResults(name, messages, results, formatContext, output);
        return results.length;
      } finally {
        calls--;
        if (isReplaced) closeIfIdle();
      }
    },
    close,
    closeWhenIdle() {
      isReplaced = true;
      if (pools.size > 0) closeIfIdle();
    },
  };
}
