import { expect, test } from "bun:test";
import { mustRun, ROOT, tempFolder } from "../support/tools.ts";

test("control characters in a payload are escaped for the terminal", async () => {
  const explain = [process.execPath, `${ROOT}/src/main.ts`, "explain", "--conf", tempFolder("conf")];
  const input = JSON.stringify({ "a\u001b[2Jb": 1, note: "x\u009b2J\u202e" });
  const output = await mustRun([...explain, "--topic", "root/sg/d"], { input });
  expect(output).toContain("root.sg.d.`a\\u001b[2Jb`");
  expect(output).toContain('"x\\u009b2J\\u202e"');
});
