"""Does what theta["do"] says with theta["x"], so that a test sees what a model sees."""

from nestopt_worker import Infeasible, serve


def probe(theta, seed):
    do, x = theta["do"], theta["x"]
    if do == "error":
        raise RuntimeError(x)
    if do == "infeasible":
        raise Infeasible(x)
    if do == "long":
        return {"value": seed, "x": "y" * 50_000}
    if do == "list":
        return {"value": seed, "x": [(place - 3) / 7 for place in range(x)]}
    if do == "native":
        import numpy as np

        return {"value": np.float32(x), "x": np.arange(3)}
    answers = {"plain": x, "nan": float("nan"), "nothing": None, "unsendable": probe}
    answers |= {"outputs": {"x": x, "seed": seed}, "output": {"x": x}, "empty": {}}
    return answers.get(do, {"value": seed, "x": x})


serve(probe, "probe")
