import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { mustRun, tempFolder } from "./tools.ts";

/** What Debian's C++ library takes from glibc and musl does not have. */
const GLIBC_ONLY = `
  char __libc_single_threaded;
  int __cpu_model[4];
  void __cpu_indicator_init(void) {}
  int __cxa_thread_atexit_impl(void) { return 0; }
  void arc4random(void) { __builtin_trap(); }
  void __strftime_l(void) { __builtin_trap(); }
  void _dl_find_object(void) { __builtin_trap(); }`;

/**
 * The command that runs an x64 musl binary on Debian, with Debian's musl. Debian has no C++ library for musl, so its
 * ordinary one is used, with the symbols above in place of the glibc file that it asks for.
 */
export async function muslCommand(binary) {
  const folder = tempFolder("musl");
  for (const name of ["libstdc++.so.6", "libgcc_s.so.1"])
    symlinkSync(join("/usr/lib/x86_64-linux-gnu", name), join(folder, name));
  const compile = ["gcc", "-shared", "-fPIC", "-nostdlib", "-w", "-x", "c", "-"];
  await mustRun([...compile, "-o", join(folder, "ld-linux-x86-64.so.2")], { input: GLIBC_ONLY });
  return ["env", `LD_LIBRARY_PATH=${folder}`, binary];
}
