// Does what theta.do says with theta.x, so that a test sees what a model sees.
import { Infeasible, serve } from "./nestopt.mjs";

class Summary {
  late = 3;
  get value() {
    return 2;
  }
}

const TYPES = {
  map: { x: new Map([["a", 1], [2, new Map([["b", 3]])]]) },
  whole_map: new Map([["value", 2], ["late", 3]]),
  nested: { x: [Float32Array.of(1, 2), { deep: Int16Array.of(-300) }] },
  set: { x: new Set([4, 5]) },
  date: { x: new Date(0) },
  big: { value: 7n, x: BigInt64Array.of(-1n, 2n ** 40n) },
  instance: new Summary(),
  huge: { x: 2n ** 60n + 1n },
  promise: { x: [Promise.resolve(1)] },
  buffer: { x: new ArrayBuffer(8) },
  keyed: { x: new Map([[{}, 1]]) },
};

await serve(async ({ do: action, x }, seed) => {
  if (action === "error") throw new Error(x);
  if (action === "infeasible") throw new Infeasible(x);
  const answers = { plain: x, nan: NaN, nothing: undefined, unsendable: () => 0 };
  Object.assign(answers, { outputs: { x, seed }, output: { x }, empty: {} });
  if (action === "type") return TYPES[x];
  if (action === "native") return { value: x, x: Float64Array.of(0, 1, 2) };
  if (action === "list") {
    return { value: seed, x: Array.from({ length: x }, (_, place) => (place - 3) / 7) };
  }
  return action in answers ? answers[action] : { value: seed, x };
}, "probe");
