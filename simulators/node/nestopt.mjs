// A nestopt worker in one module. It needs the packages zeromq and @msgpack/msgpack.
//
// A model is a function of (theta, seed), plain or async. It returns a number, or an object of
// named outputs, with or without `value`. It may throw Infeasible; anything else thrown is reported
// as an error. An output may be an array of numbers, plain or typed.
import { randomUUID } from "node:crypto";
import { lookup } from "node:dns/promises";
import { decode, encode, ExtData } from "@msgpack/msgpack";
import { Dealer, Reply } from "zeromq";

const LOCAL = /^(ipc:\/\/.+|tcp:\/\/(127\.0\.0\.1|localhost|\[::1\]):[^;]+)$/;
// A longer list of numbers is sent packed: as extension type 1, with little-endian doubles.
const MOST_UNPACKED = 1000;

/** Throw this in a model to say that a design is not allowed. */
export class Infeasible extends Error {}

/** Run replications of `model` for ever. Change `name` when its results change. */
export async function serve(model, name) {
  const socket = await openSocket(process.env);
  const { NESTOPT_WORKER: worker, NESTOPT_REVISION: revision } = process.env;
  const greeting = encode({ nestopt: 1, worker, model: name, revision, instance: randomUUID() });
  for await (const [message] of socket) {
    await socket.send(message.length === 0 ? greeting : await reply(model, decode(message)));
  }
}

async function openSocket(env) {
  const address = env.NESTOPT_BIND || env.NESTOPT_ENDPOINT;
  if (!address) {
    quit("Set NESTOPT_ENDPOINT to the pool's address, or let nestopt launch this program.");
  }
  const socket = env.NESTOPT_BIND ? new Reply({ linger: 0 }) : new Dealer({ linger: 0 });
  // So that an idle worker notices within a minute that the optimizer's machine has gone.
  socket.tcpKeepalive = 1;
  socket.tcpKeepaliveIdle = 10;
  socket.tcpKeepaliveInterval = 10;
  socket.tcpKeepaliveCount = 5;
  if (env.NESTOPT_POOL_KEY) {
    const key = (name) =>
      env[name]?.length === 40 ? env[name] : quit(`${name} must hold a key of 40 characters.`);
    socket.curvePublicKey = key("NESTOPT_PUBLIC_KEY");
    socket.curveSecretKey = key("NESTOPT_SECRET_KEY");
    socket.curveServerKey = key("NESTOPT_POOL_KEY");
  } else if (!LOCAL.test(address) && env.NESTOPT_INSECURE !== "1") {
    quit(`${address} is not ipc or loopback. Set the keys, or NESTOPT_INSECURE=1.`);
  }
  socket.ipv6 = address.includes("[") || (!env.NESTOPT_BIND && (await lacksIpv4(address)));
  await (env.NESTOPT_BIND ? socket.bind(address) : socket.connect(address));
  return socket;
}

// With IPv6 on, ZeroMQ would never try the IPv4 address of a host that has both.
async function lacksIpv4(address) {
  const host = /^tcp:\/\/([^:;]+):\d+$/.exec(address)?.[1];
  return host !== undefined && !(await lookup(host, 4).catch(() => null));
}

function quit(complaint) {
  console.error(complaint);
  process.exit(1);
}

// Left to itself, msgpack would send a Map as empty, and a typed array as its bytes.
function sendable(output) {
  if (typeof output === "bigint") return exactNumber(output);
  if (output === null || !["object", "function", "symbol"].includes(typeof output)) return output;
  if (output instanceof ExtData) return output;
  if (Array.isArray(output)) return packed(output.map(sendable));
  const type = Object.prototype.toString.call(output).slice("[object ".length, -1);
  if (type === "Date") return output.toISOString();
  if (type === "Map") return named([...output]);
  if (type === "Object") return named(Object.entries(output));
  if (type === "Set" || (ArrayBuffer.isView(output) && type !== "DataView")) {
    return sendable(Array.from(output));
  }
  throw new TypeError(`A model cannot return a value of type ${type}.`);
}

function exactNumber(big) {
  if (BigInt(Number(big)) === big) return Number(big);
  throw new RangeError(`The BigInt ${big} would be rounded. Return it as a Number or as text.`);
}

function named(entries) {
  if (entries.some(([name]) => Object(name) === name)) {
    throw new TypeError("A model cannot return a Map whose keys are objects.");
  }
  return Object.fromEntries(entries.map(([name, item]) => [name, sendable(item)]));
}

function packed(items) {
  const isLong = Array.isArray(items) && items.length > MOST_UNPACKED;
  if (!isLong || !items.every((item) => typeof item === "number")) return items;
  const bytes = new DataView(new ArrayBuffer(8 * items.length));
  // A hole in an array becomes NaN, which a study refuses, and never 0.
  for (const [place, item] of items.entries()) bytes.setFloat64(8 * place, item, true);
  return new ExtData(1, new Uint8Array(bytes.buffer));
}

async function reply(model, { id, theta, seed }) {
  try {
    const answer = await model(theta, seed);
    const plain = sendable(answer);
    const hasNames = Object.getPrototypeOf(plain ?? 0) === Object.prototype;
    // A class may give `value` by a getter, which is not among its entries.
    const { value = sendable(answer?.value), ...outputs } = hasNames ? plain : { value: plain };
    const onlyOutputs = value === undefined && Object.keys(outputs).length > 0;
    return encode(onlyOutputs ? { id, outputs } : { id, value, outputs });
  } catch (error) {
    if (error instanceof Infeasible) return encode({ id, infeasible: error.message });
    return encode({ id, error: String(error?.stack ?? error).slice(0, 2000) });
  }
}
