// A call centre: the cost of an hour's agents, lines, waiting and lost calls.
import { Infeasible, serve } from "./nestopt.mjs";

const CALLS_PER_HOUR = 20;
const SERVED_PER_HOUR = 4;
const WARM_UP_HOURS = 20;
const HOURS = 200;

// Math.random takes no seed. This scrambles a counter, and gives numbers in (0, 1).
function generator(seed) {
  const scramble = (word) => {
    word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
    word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
    return word ^ (word >>> 16);
  };
  const key = scramble(seed);
  let count = 0;
  return () => ((scramble(scramble(count++) + key) >>> 0) + 0.5) / 2 ** 32;
}

function callCentre({ agents, lines }, seed) {
  if (!(agents >= 1 && lines >= 1)) throw new RangeError("agents and lines must be at least 1");
  if (agents > lines) throw new Infeasible("every agent needs a line");
  const uniform = generator(seed);
  const end = WARM_UP_HOURS + HOURS;
  let [now, calls, lost, waited] = [0, 0, 0, 0];
  while (now < end) {
    const rate = CALLS_PER_HOUR + SERVED_PER_HOUR * Math.min(calls, agents);
    const next = now - Math.log(uniform()) / rate;
    const counted = Math.max(0, Math.min(next, end) - Math.max(now, WARM_UP_HOURS));
    waited += counted * Math.max(0, calls - agents);
    now = next;
    if (uniform() * rate >= CALLS_PER_HOUR) calls -= 1;
    else if (calls < lines) calls += 1;
    else if (now > WARM_UP_HOURS && now < end) lost += 1;
  }
  return { value: 20 * agents + lines + (10 * waited + 30 * lost) / HOURS, lost: lost / HOURS };
}

await serve(callCentre, "call-centre");
