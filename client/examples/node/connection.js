// One connection to kalmand, for one request at a time. docs/protocol.md describes the wire.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import net from "node:net";
import tls from "node:tls";
import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";

const SILENCE_MS = 30_000;

const schema = protobuf.loadSync(
  fileURLToPath(new URL("../../../proto/kalmand/v1/kalmand.proto", import.meta.url)));
const Request = schema.lookupType("kalmand.v1.Request");
const Response = schema.lookupType("kalmand.v1.Response");

// The bounds of the first message, or null until all of it has arrived.
function findMessage(bytes) {
  const start = bytes.findIndex((byte) => byte < 128) + 1;
  const end = start && start + protobuf.Reader.create(bytes).uint32();
  return start && end <= bytes.length ? { start, end } : null;
}

async function* responses(socket) {
  let bytes = Buffer.alloc(0);
  for await (const chunk of socket) {
    bytes = Buffer.concat([bytes, chunk]);
    for (let found; (found = findMessage(bytes)); bytes = bytes.subarray(found.end)) {
      const message = Response.decode(bytes.subarray(found.start, found.end));
      // Times need all 64 bits, which a Number does not have.
      yield Response.toObject(message, { longs: BigInt, enums: String, defaults: true });
    }
  }
}

async function dial(address, caFile) {
  const [, secure, host, port] = /^(tls:\/\/)?\[?([^/]+?)\]?:(\d+)$/.exec(address) ?? [];
  if (!host) throw new Error(`'${address}' is not HOST:PORT or tls://HOST:PORT`);
  const socket = secure
    ? tls.connect({ host, port, ca: caFile && readFileSync(caFile) })
    : net.connect({ host, port });
  socket.setNoDelay().setTimeout(SILENCE_MS);
  socket.on("timeout", () => socket.destroy(new Error(`${address} was silent for too long`)));
  await once(socket, secure ? "secureConnect" : "connect");
  return socket;
}

// Errors have `retryable` set where another attempt may succeed.
export async function connect(env) {
  const socket = await dial(env.KALMAND_SERVER || "127.0.0.1:7654", env.KALMAND_TLS_CA)
    .catch((error) => {
      throw Object.assign(error, { retryable: /^ECONN/.test(error.code) });
    });
  const incoming = responses(socket);
  let id = 0;

  // Only for requests that have one response, which is named like the request.
  async function call(kind, fields) {
    socket.setTimeout(SILENCE_MS);
    const request = Request.fromObject({ id: ++id, [kind]: fields });
    socket.write(Request.encodeDelimited(request).finish());
    const { value: response } = await incoming.next().catch(() => ({}));
    socket.setTimeout(0);
    const error = response ? response.error : { message: "lost the connection", retryable: true };
    if (!error) return response[kind];
    socket.destroy();
    throw Object.assign(new Error(error.message), error);
  }

  const token = env.KALMAND_TOKEN
    || (env.KALMAND_TOKEN_FILE && readFileSync(env.KALMAND_TOKEN_FILE, "utf8").trim());
  if (token) await call("auth", { token });
  return { call, close: () => socket.destroy() };
}
