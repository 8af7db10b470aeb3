import { expect, test } from "bun:test";
import { SimFolder } from "../../support/sim/folder.ts";

const afterPowerCut = async (folder) => {
  folder.machine.cutPower();
  return (await folder.open()).storage.state.space("test").entries();
};

test("a change is seen at once, and is on disk within seconds", async () => {
  const folder = await SimFolder.open();
  const space = folder.storage.state.space("test");
  space.put("kept", "1");
  space.put("gone", "2");
  space.delete("gone");
  expect([space.entries(), folder.storage.state.mustSaveBeforeAck]).toEqual([[["kept", "1"]], false]);
  await folder.timeline.pass(3000);
  expect(await afterPowerCut(folder)).toEqual([["kept", "1"]]);
});

test("an urgent change delays acknowledgements until it is on disk, through a failing disk", async () => {
  const folder = await SimFolder.open();
  folder.disk.errorRate = 1;
  folder.timeline.after(5000, () => Object.assign(folder.disk, { errorRate: 0 }));
  folder.storage.state.space("test").put("session", "1", "before-ack");
  await folder.publish([]);
  expect(folder.timeline.now).toBeGreaterThan(5000);
  expect(await afterPowerCut(folder)).toEqual([["session", "1"]]);
});
