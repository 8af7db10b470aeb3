import { expect, test } from "bun:test";
import fc from "fast-check";
import { UpcomingBlocks } from "../../../../src/core/storage/queue/upcoming-blocks.ts";

test("a block that is found has the content that was written, however the ring has wrapped", () => {
  let found = 0;
  const steps = fc.array(fc.tuple(fc.integer({ min: 1, max: 1100 }), fc.nat(2)), { size: "large", maxLength: 60 });
  const property = fc.property(steps, (sizesAndReads) => {
    const upcoming = new UpcomingBlocks({ gateway_low_memory: true });
    const [written, read] = [[], []];
    upcoming.noteReadUpTo(0, 0);
    for (const [size, reads] of sizesAndReads) {
      const content = Buffer.alloc(size % 7 === 0 ? size * 1024 : size * 256, written.length + 1);
      upcoming.addWritten(written.length, content, []);
      written.push(Buffer.from(content));
      content.fill(0);
      for (let left = reads; left > 0 && read.length < written.length; left--) {
        read.push(upcoming.find(read.length)?.content());
        upcoming.noteReadUpTo(read.length, written.length);
      }
    }
    expect(read.every((content, index) => !content || written[index].equals(content))).toBe(true);
    found += read.filter(Boolean).length;
  });
  fc.assert(property, { seed: 1 });
  expect(found).toBeGreaterThan(1000);
});

test("nothing is kept while the reader is far behind", () => {
  const upcoming = new UpcomingBlocks({ gateway_low_memory: false });
  upcoming.noteReadUpTo(0, 100_000);
  upcoming.addWritten(100_000, Uint8Array.of(1), []);
  expect(upcoming.find(100_000)).toBeUndefined();
});
