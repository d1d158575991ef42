// A nestopt worker in one module. It needs the packages zeromq and @msgpack/msgpack.
//
// A model is a function of (theta, seed), plain or async. It returns a number, or an object of
// named outputs, with or without `value`. It may throw Infeasible; anything else thrown is reported
// as an error. An output may be an array of numbers, plain or typed.
import { decode, encode, ExtData } from "@msgpack/msgpack";
import { Dealer, Reply } from "zeromq";

const LOCAL = /^(ipc:\/\/.+|tcp:\/\/(127\.0\.0\.1|localhost):[^;]+)$/;
// A longer list of numbers is sent packed: as extension type 1, with little-endian doubles.
const MOST_UNPACKED = 1000;

/** Throw this in a model to say that a design is not allowed. */
export class Infeasible extends Error {}

/** Run replications of `model` for ever. Change `name` when its results change. */
export async function serve(model, name) {
  const socket = await openSocket(process.env);
  const greeting = encode({ nestopt: 1, worker: process.env.NESTOPT_WORKER, model: name });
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
  // So that an idle worker notices when the optimizer's machine has rebooted.
  socket.tcpKeepalive = 1;
  if (env.NESTOPT_POOL_KEY) {
    const key = (name) =>
      env[name]?.length === 40 ? env[name] : quit(`${name} must hold a key of 40 characters.`);
    socket.curvePublicKey = key("NESTOPT_PUBLIC_KEY");
    socket.curveSecretKey = key("NESTOPT_SECRET_KEY");
    socket.curveServerKey = key("NESTOPT_POOL_KEY");
  } else if (!LOCAL.test(address) && env.NESTOPT_INSECURE !== "1") {
    quit(`${address} is not ipc or loopback. Set the keys, or NESTOPT_INSECURE=1.`);
  }
  await (env.NESTOPT_BIND ? socket.bind(address) : socket.connect(address));
  return socket;
}

function quit(complaint) {
  console.error(complaint);
  process.exit(1);
}

function hasNames(answer) {
  if (answer?.value !== undefined) return true;
  return typeof answer === "object" && answer !== null && !(Symbol.iterator in answer);
}

function sendable(output) {
  if (output?.constructor === Object) {
    return Object.fromEntries(Object.entries(output).map(([name, item]) => [name, sendable(item)]));
  }
  // msgpack would send a typed array's bytes, and not its numbers.
  const items = ArrayBuffer.isView(output) ? Array.from(output) : output;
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
    const { value, ...outputs } = hasNames(answer) ? answer : { value: answer };
    for (const [name, item] of Object.entries(outputs)) outputs[name] = sendable(item);
    const onlyOutputs = value === undefined && Object.keys(outputs).length > 0;
    return encode(onlyOutputs ? { id, outputs } : { id, value, outputs });
  } catch (error) {
    if (error instanceof Infeasible) return encode({ id, infeasible: error.message });
    return encode({ id, error: String(error?.stack ?? error).slice(0, 2000) });
  }
}
