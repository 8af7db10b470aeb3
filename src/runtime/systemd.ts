import process from "node:process";

const AF_UNIX = 1;
const SOCK_DGRAM_CLOEXEC = 0o2000002;
const MSG_DONTWAIT = 0x40;
const TOOL_TIMEOUT = 10_000;

/** No runtime has a stable API for Unix datagrams. Bun and Deno send them through the C library. */
interface Libc {
  socket(domain: number, type: number, protocol: number): number;
  sendto(fd: number, data: Uint8Array, size: bigint, flags: number, to: Uint8Array, toSize: number): number;
}

async function openLibc(): Promise<Libc> {
  const socket = ["i32", "i32", "i32"] as const;
  const sendto = ["i32", "buffer", "usize", "i32", "buffer", "u32"] as const;
  if ("Deno" in globalThis) {
    return Deno.dlopen("libc.so.6", {
      socket: { parameters: socket, result: "i32" },
      sendto: { parameters: sendto, result: "i32" },
    }).symbols as Libc;
  }
  const { dlopen } = await import("bun:ffi");
  return dlopen("libc.so.6", {
    socket: { args: socket, returns: "i32" },
    sendto: { args: sendto, returns: "i32" },
  }).symbols;
}

/** A `sockaddr_un`, little-endian. A leading @ stands for the NUL that starts an abstract name. */
function socketAddress(path: string): Uint8Array {
  return Uint8Array.of(AF_UNIX, 0, ...new TextEncoder().encode(path.replace(/^@/, "\0")));
}

/** Node.js cannot call the C library, so systemd's own tool sends for it. That needs `NotifyAccess=all` in the unit. */
async function notifyThroughTool(text: string): Promise<void> {
  const [{ execFile }, { promisify }] = await Promise.all([import("node:child_process"), import("node:util")]);
  await promisify(execFile)("systemd-notify", text.split("\n"), { timeout: TOOL_TIMEOUT }).catch((error) => {
    const cause = String(error.stderr).trim() || error.message;
    throw new Error(`systemd-notify failed to reach ${process.env.NOTIFY_SOCKET} (NOTIFY_SOCKET): ${cause}`);
  });
}

let opened: Promise<{ libc: Libc; fd: number }> | undefined;

/** Sends a line such as "READY=1" to systemd, and does nothing when NOTIFY_SOCKET is not set. Throws if it cannot. */
export async function notifySystemd(text: string): Promise<void> {
  const path = process.env.NOTIFY_SOCKET;
  if (!path) return;
  if (!("Bun" in globalThis || "Deno" in globalThis)) return await notifyThroughTool(text);
  opened ??= openLibc().then((libc) => ({ libc, fd: libc.socket(AF_UNIX, SOCK_DGRAM_CLOEXEC, 0) }));
  const { libc, fd } = await opened;
  const data = new TextEncoder().encode(text);
  const address = socketAddress(path);
  if (libc.sendto(fd, data, BigInt(data.length), MSG_DONTWAIT, address, address.length) < 0)
    throw new Error(`systemd's socket ${path} (NOTIFY_SOCKET) did not take a notification`);
}
