import { describe, expect, test } from "bun:test";
import { account, Site } from "./support.ts";

const many = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

describe("realms", () => {
  test("no login is refused unless anonymous access is on, and a wrong one even then", async () => {
    const site = await Site.open();
    expect(await site.outcome(undefined)).toBe("no-login");
    await site.reload({}, { gateway_allow_anonymous: true });
    const guest = await site.login("");
    expect(guest.identity).toEqual({ clientId: "c1", username: "", realm: "anonymous" });
    expect(await site.outcome("nobody", "x")).toBe("wrong-password");
    expect(await site.outcome("root")).toBe("wrong-password");
    await site.reload({}, { gateway_allow_anonymous: false });
    expect(guest.stillValid()).toBe(false);
  });

  test("the gateway's own account is decided without IoTDB", async () => {
    const site = await Site.open();
    expect([await site.outcome("root", "root"), await site.outcome("root", "toor")]).toEqual([
      "gateway",
      "wrong-password",
    ]);
    expect(site.iotdb.questions).toBe(0);
    await site.reload({}, { gateway_allow_iotdb_logins: false });
    expect(await site.outcome("root", "root")).toBe("wrong-password");
  });

  test("the gateway's account follows its password file when the link comes back", async () => {
    const site = await Site.open({ gateway_iotdb_password_file: "old\n" });
    const before = await site.login("root", "old");
    site.files.gateway_iotdb_password_file = "new\n";
    await site.linkUp();
    expect([before.stillValid(), await site.outcome("root", "new")]).toEqual([false, "gateway"]);
  });

  test("a name in the password file hides the IoTDB account of that name", async () => {
    const site = await Site.open({ gateway_password_file: account("root", "local") });
    expect([await site.outcome("root", "local"), await site.outcome("root", "root")]).toEqual([
      "local",
      "wrong-password",
    ]);
  });

  test("an account is gone when its way of logging in is", async () => {
    const site = await Site.open({ gateway_password_file: account("ann", "a") }, { gateway_allow_anonymous: true });
    for (const name of ["bob", "eve"]) site.iotdb.add(name, "pw");
    const logins = [[""], ["ann", "a"], ["bob", "pw"], ["eve", "pw"], ["root", "root"]];
    const users = await Promise.all(logins.map(async (login) => (await site.login(...login)).identity));
    const remaining = () => users.filter(site.access.hasAccount).map(({ username }) => username);
    expect(remaining()).toEqual(["", "ann", "bob", "eve", "root"]);

    site.iotdb.users.delete("eve");
    await site.reload({ gateway_password_file: account("bob", "local") }, { gateway_allow_anonymous: false });
    await site.pass(0);
    expect(remaining()).toEqual(["root"]);
  });

  test("a certificate's name is the user only if that is asked for", async () => {
    const site = await Site.open();
    const certificate = { certificateName: "pump7" };
    expect(await site.outcome(undefined, undefined, certificate)).toBe("no-login");
    await expect(site.reload({}, { gateway_tls_name_as_user: true })).rejects.toThrow("needs gateway_tls_client_ca");
    await site.reload({}, { gateway_tls_client_ca: "ca.pem" });
    expect((await site.login("root", "root", certificate)).identity).toMatchObject({
      username: "pump7",
      realm: "local",
    });
    expect(await site.outcome(undefined)).toBe("no-login");
  });

  test.each([
    [{ mqtt_host: "0.0.0.0" }, /root\/root/],
    [{ mqtt_host: "127.example.com" }, /root\/root/],
    [{ mqtt_host: "::", gateway_iotdb_password: "other", gateway_allow_anonymous: true }, /^[^\n]*without a login/],
    [{ mqtt_host: "0.0.0.0", gateway_allow_iotdb_logins: false }, /^$/],
    [{ gateway_allow_anonymous: true }, /^$/],
  ])("with %j the warnings match %p", async (settings, expected) => {
    expect((await Site.open({}, settings)).log.lines.join("\n")).toMatch(expected);
  });

  test.each(["gateway_password_file", "gateway_acl_file", "gateway_rights_file"])(
    "an empty %s is warned of",
    async (key) => {
      expect((await Site.open({ [key]: "" })).log.lines).toEqual([expect.stringContaining(`warn ${key} `)]);
    },
  );
});

describe("a reload", () => {
  const users = ["same", "salted", "changed", "removed"];
  const file = users.map((user) => account(user, "pw")).join("");

  test("drops only the clients whose password no longer fits", async () => {
    const site = await Site.open({ gateway_password_file: file });
    const logins = await many(4, (index) => site.login(users[index], "pw"));
    const next = account("same", "pw") + account("salted", "pw", "another salt") + account("changed", "new");
    await site.reload({ gateway_password_file: next });
    expect(await site.outcome("changed", "new")).toBe("local");
    expect(logins.map((login) => login.stillValid())).toEqual([true, true, false, false]);
    expect(site.changes).toBe(1);
  });

  test("changes nothing if any file is bad, and names every fault", async () => {
    const site = await Site.open({ gateway_password_file: file });
    const bad = { gateway_password_file: "", gateway_acl_file: "topik a", gateway_rights_file: "\npath plant" };
    await expect(site.reload(bad)).rejects.toThrow(/^gateway_acl_file:1: .*\ngateway_rights_file:2: /);
    expect([await site.outcome("same", "pw"), site.changes]).toEqual(["local", 0]);
  });
});

describe("failed logins", () => {
  const open = (settings) => Site.open({ gateway_password_file: account("fleet", "right") }, settings);
  const guess = (site, count) => many(count, (index) => site.outcome("fleet", `guess${index}`, { clientId: "x" }));

  test("a device that repeats a wrong password is refused alone, and for a minute", async () => {
    const site = await open();
    const outcomes = [];
    for (let index = 0; index < 50; index++) outcomes.push(await site.outcome("fleet", "stale"));
    expect(outcomes).toEqual([...Array(10).fill("wrong-password"), ...Array(40).fill("too-many-failures")]);
    expect(new Set(await many(200, (id) => site.outcome("fleet", "right", { clientId: `d${id}` })))).toEqual(
      new Set(["local"]),
    );
    expect(await site.outcome("fleet", "right")).toBe("local");
    await site.pass(60_000);
    expect(await site.outcome("fleet", "stale")).toBe("wrong-password");
  });

  test("guesses made at once are checked one a second, while known clients and other origins go ahead", async () => {
    const site = await open();
    await site.login("fleet", "right", { clientId: "known" });
    const guesses = guess(site, 500);
    expect(await site.outcome("fleet", "right", { clientId: "known" })).toBe("local");
    expect(await site.outcome("fleet", "right", { remoteAddress: "10.0.0.2" })).toBe("local");
    expect(await site.outcome("root", "root")).toBe("gateway");
    await site.pass(12_000);
    expect((await guesses).filter((outcome) => outcome === "wrong-password")).toHaveLength(21);
  });

  test("a new device on the guesser's address and account gets in after a wait", async () => {
    const site = await open();
    await guess(site, 11);
    const newcomers = many(100, (id) => site.outcome("fleet", "right", { clientId: `d${id}` }));
    await site.pass(1000);
    expect(new Set(await newcomers)).toEqual(new Set(["local"]));
  });

  test("a known client id allows only one quick guess", async () => {
    const site = await open();
    await site.login("fleet", "right");
    await guess(site, 11);
    expect(await site.outcome("fleet", "first")).toBe("wrong-password");
    const second = site.outcome("fleet", "second");
    expect(await Promise.race([second, site.pass(900).then(() => "waiting")])).toBe("waiting");
  });

  test("made-up names share one count, which spares the uplink", async () => {
    const site = await open();
    const guesses = many(500, (index) => site.outcome(`user${index}`, "x"));
    await site.pass(12_000);
    await guesses;
    expect(site.iotdb.questions).toBe(21);
  });

  test("0 turns the limit off", async () => {
    expect(new Set(await guess(await open({ gateway_max_failed_logins: 0 }), 50))).toEqual(new Set(["wrong-password"]));
  });
});
