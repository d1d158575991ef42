// Does what theta.do says with theta.x, so that a test sees what a model sees.
import { Infeasible, serve } from "./nestopt.mjs";

await serve(async ({ do: action, x }, seed) => {
  if (action === "error") throw new Error(x);
  if (action === "infeasible") throw new Infeasible(x);
  const answers = { plain: x, nan: NaN, nothing: undefined, unsendable: () => 0 };
  Object.assign(answers, { outputs: { x, seed }, output: { x }, empty: {} });
  if (action === "native") return { value: x, x: Float64Array.of(0, 1, 2) };
  if (action === "list") {
    return { value: seed, x: Array.from({ length: x }, (_, place) => (place - 3) / 7) };
  }
  return action in answers ? answers[action] : { value: seed, x };
}, "probe");
