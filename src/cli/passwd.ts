import { Buffer } from "node:buffer";
import { defineCommand } from "citty";
import { splitLines } from "../core/access/files/lines.ts";
import { parsePasswordFile, splitAccount } from "../core/access/files/password-file.ts";
import { makeHash } from "../core/access/logins/password-hash.ts";
import { OperatorError } from "../core/util/errors.ts";
import { commonArgs, jsonArg, openContext, UsageError } from "./common.ts";
import { editFile, readIfThere } from "./edit-file.ts";
import { readNewPassword } from "./password-prompt.ts";

export default defineCommand({
  meta: { name: "passwd", description: "Sets a local user's password, from the terminal or from standard input" },
  args: {
    user: { type: "positional", required: false, description: "The user to add, change or delete" },
    delete: { type: "boolean", description: "Deletes the user" },
    list: { type: "boolean", description: "Lists the users" },
    file: { type: "string", description: "The password file, if not gateway_password_file" },
    ...commonArgs,
    ...jsonArg,
  },
  async run(invocation): Promise<void> {
    const { args } = invocation;
    if (args._.length > 1) {
      throw new UsageError(
        "passwd takes one user name. Type the password when asked, or pipe it in, as ps shows arguments.",
      );
    }
    if (args.list && (args.user !== undefined || args.delete))
      throw new UsageError("--list takes no user and no --delete");
    const user = args.list ? "" : checkedName(args.user);
    const { settings, runtime } = await openContext(invocation);
    const file = args.file || settings.gateway_password_file;
    if (!file)
      throw new UsageError("No password file is set. Add gateway_password_file to the settings, or give --file.");

    if (args.list) {
      const users = [...parsePasswordFile(file, readIfThere(file)).keys()];
      console.log(args.json ? JSON.stringify({ file, users }) : users.join("\n") || `${file} has no users.`);
      return;
    }
    const hash = args.delete ? undefined : await makeHash(runtime.crypto, Buffer.from(await readNewPassword(user)));
    const outcome = await setLine(file, user, hash && `${user}:${hash.text}`);
    const next =
      settings.gateway_password_file === undefined
        ? "To use the file, name it in gateway_password_file."
        : "A running gateway reads it on SIGHUP: systemctl reload mqtt-iotdb";
    console.log(args.json ? JSON.stringify({ file, user, outcome }) : `User ${user} ${outcome} in ${file}. ${next}`);
  },
});

function checkedName(user: string | undefined): string {
  if (!user) throw new UsageError("Name the user, as in: mqtt-iotdb passwd pump7");
  if (/^[#\s]|[:\p{Cc}]|\s$/u.test(user)) {
    throw new UsageError(
      "A user name cannot hold a colon or a control character, start with #, or have blanks around it",
    );
  }
  return user;
}

/** Leaves every other line as it is, even a bad one, so that a file can be repaired one user at a time. */
async function setLine(file: string, user: string, line: string | undefined): Promise<"added" | "changed" | "deleted"> {
  let place = -1;
  await editFile(file, (bytes) => {
    const lines = splitLines(bytes);
    if (lines.some((text) => text.includes("\0"))) throw new OperatorError(`${file} is not a text file`);
    if (lines.at(-1) === "") lines.pop();
    const isTheirs = (text: string): boolean => splitAccount(text)[0] === user;
    place = lines.findIndex(isTheirs);
    if (place < 0 && !line) throw new OperatorError(`${file} has no user ${user}. See: mqtt-iotdb passwd --list`);
    const others = lines.filter((text) => !isTheirs(text));
    if (line) others.splice(place < 0 ? others.length : place, 0, line);
    return others.map((text) => `${text}\n`).join("");
  });
  if (!line) return "deleted";
  return place < 0 ? "added" : "changed";
}
