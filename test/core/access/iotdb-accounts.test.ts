import { expect, test } from "bun:test";
import { TaskPool } from "../../../src/core/access/logins/limits.ts";
import { Site } from "./support.ts";

const MINUTE = 60_000;

async function withPump() {
  const site = await Site.open();
  site.iotdb.add("pump", "s3cret-pw");
  return [site, await site.login("pump", "s3cret-pw")];
}

test("a saved login works offline after a restart, and no other does", async () => {
  const [site] = await withPump();
  site.iotdb.link = "down";
  await site.start();
  expect(await site.outcome("pump", "wrong")).toBe("wrong-password");
  expect(await site.outcome("pump", "s3cret-pw")).toBe("iotdb");
  expect(await site.outcome("stranger", "x")).toBe("unavailable");
  expect(JSON.stringify([...site.stored, site.log.lines])).not.toContain("s3cret-pw");
});

test("a locked account keeps its saved login, and does not delay the checks of other accounts", async () => {
  const site = await Site.open();
  for (const name of ["pump", "locked", "other"]) site.iotdb.add(name, "pw");
  await site.login("pump", "pw");
  for (const name of ["pump", "locked"]) site.iotdb.users.get(name).isLocked = true;
  await site.start();
  expect([await site.outcome("pump", "pw"), await site.outcome("locked", "pw")]).toEqual(["iotdb", "unavailable"]);
  expect(await site.outcome("other", "pw")).toBe("iotdb");
  expect(site.log.lines).toContainEqual(expect.stringMatching(/^warn IoTDB has locked the account "locked"/));
});

test("a damaged record is ignored", async () => {
  const [site] = await withPump();
  site.stored.set("pump", '{"hash":');
  await site.start();
  expect(await site.outcome("pump", "s3cret-pw")).toBe("iotdb");
});

test("1,000 devices on one account cost one IoTDB login and one hash, after a restart too", async () => {
  const site = await Site.open();
  site.iotdb.add("fleet", "pw");
  for (const expected of [1, 2]) {
    const logins = Array.from({ length: 1000 }, (_, id) => site.outcome("fleet", "pw", { clientId: `d${id}` }));
    expect(new Set(await Promise.all(logins))).toEqual(new Set(["iotdb"]));
    expect([site.iotdb.questions, site.hashes, site.writes]).toEqual([expected, expected, 1]);
    await site.start();
  }
});

test("1,000 accounts behind one address all get in", async () => {
  const site = await Site.open();
  for (let id = 0; id < 1000; id++) site.iotdb.add(`u${id}`, "pw");
  const logins = Array.from({ length: 1000 }, (_, id) => site.outcome(`u${id}`, "pw"));
  expect(new Set(await Promise.all(logins))).toEqual(new Set(["iotdb"]));
});

test("a cheap hash goes before the slow ones that wait, and the number that wait is limited", async () => {
  const pool = new TaskPool(1, 3);
  const order = [];
  const run = (cost) => pool.run(async () => order.push(cost), cost);
  const results = await Promise.allSettled([9, 8, 9, 1, 2].map(run));
  expect(order).toEqual([9, 1, 8, 9]);
  expect(results[4].reason.name).toBe("BusyError");
});

test.each(["s3cret-pw", "stale"])(
  "a device that tries %p each second is checked about twice a minute",
  async (password) => {
    const [site] = await withPump();
    for (let second = 0; second < 300; second++) {
      await site.login("pump", password);
      await site.pass(1000);
    }
    expect(site.iotdb.questions).toBeLessThanOrEqual(15);
    expect([site.hashes, site.writes]).toEqual([1, 1]);
  },
);

test.each([
  ["the old password", (site) => site.login("pump", "s3cret-pw")],
  ["the new password", (site) => site.login("pump", "new")],
  ["the link coming back", (site) => site.linkUp()],
  ["a reload", (site) => site.reload().then(() => site.pass(0))],
  ["the next round", (site, { identity }) => site.access.mayReceive(identity, "a") && site.pass(15 * MINUTE)],
])("a changed password is noticed on %s, and stays refused offline", async (_, notice) => {
  const [site, login] = await withPump();
  site.iotdb.add("pump", "new");
  await notice(site, login);
  expect(login.stillValid()).toBe(false);
  expect(site.changes).toBeGreaterThan(0);
  site.iotdb.link = "down";
  await site.start();
  expect((await site.login("pump", "s3cret-pw")).ok).toBe(false);
});

test("a wrong password does not disturb the account's other devices", async () => {
  const [site, login] = await withPump();
  expect(await site.outcome("pump", "wrong")).toBe("wrong-password");
  expect([login.stillValid(), site.changes]).toEqual([true, 0]);
});

test("a dropped user is forgotten without logging in again", async () => {
  const [site] = await withPump();
  await site.start();
  site.iotdb.users.clear();
  await site.linkUp();
  expect(site.stored.size).toBe(0);
});

test("a gateway that may not list users keeps what it has saved", async () => {
  const [site] = await withPump();
  await site.start();
  site.iotdb.mayListUsers = false;
  await site.linkUp();
  expect([...site.stored.keys()]).toEqual(["pump"]);
});

test("a silent link delays a saved login briefly, and the check is made again on the next link", async () => {
  const [site] = await withPump();
  site.iotdb.link = "silent";
  const [saved, stranger] = [site.login("pump", "s3cret-pw"), site.outcome("stranger", "x")];
  await site.pass(1500);
  expect((await saved).ok).toBe(true);
  await site.pass(6500);
  expect(await stranger).toBe("unavailable");
  site.iotdb.users.clear();
  await site.linkUp();
  site.iotdb.timeOut();
  await site.pass(0);
  expect((await saved).stillValid()).toBe(false);
});

test("a flapping link does not have every account checked each time", async () => {
  const [site] = await withPump();
  for (let flap = 0; flap < 50; flap++) await site.linkUp();
  expect(site.iotdb.questions).toBe(5);
  await site.pass(15 * MINUTE);
  expect(site.iotdb.questions).toBe(6);
});

test("idle, it asks nothing, writes nothing and keeps no timer", async () => {
  const [site] = await withPump();
  await site.pass(24 * 60 * MINUTE);
  expect([site.iotdb.questions, site.writes, site.clock.timers.size]).toEqual([1, 1, 0]);
});
