// Filters readings from standard input, one number a line, and prints each estimate as JSON.
// Each reading is applied exactly once, even if the server restarts.
//
//   npm ci
//   printf '21.4\n21.9\n' | node sensor.js room
import { randomUUID } from "node:crypto";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "./connection.js";

const ATTEMPTS = 30;
const session = process.argv[2] ?? "room";
const source = randomUUID();
let server = null;

// A resend has the same number, so the server can tell if it has the reading already.
async function push(sequence, value) {
  for (let attempt = 1; ; attempt++) {
    try {
      if (!server) {
        server = await connect(process.env);
        await server.call("open", { session, source, model: { text: "level" } });
      }
      return await server.call("push", { session, source, sequence, values: [value] });
    } catch (error) {
      server = null;
      if (!error.retryable || attempt === ATTEMPTS) throw error;
      await sleep(Math.min(1000, 10 * 2 ** attempt));
    }
  }
}

function describe({ timesNs, statuses, means, deviations }) {
  const time = new Date(Number(timesNs[0] / 1_000_000n));
  const status = statuses[0].replace("STATUS_", "").toLowerCase();
  // A duplicate comes with the session's current estimate, which need not be its own.
  const own = status !== "duplicate";
  return { time, status, level: own ? means[0] : null, level_sd: own ? deviations[0] : null };
}

try {
  let sequence = 0;
  for await (const line of createInterface({ input: process.stdin })) {
    if (line.trim() === "" || !Number.isFinite(Number(line))) {
      console.error(`skipped ${JSON.stringify(line)}: not a number`);
      continue;
    }
    const { estimates } = await push(++sequence, Number(line));
    console.log(JSON.stringify(describe(estimates)));
  }
  server?.close();
} catch (error) {
  console.error(`sensor: ${error.message}`);
  process.exit(1);
}
