import anyio
import pytest
from matplotlib.figure import Figure

from nestopt.errors import Infeasible
from nestopt.records import Finalist
from tests.journal import toy


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def keep(tmp_path):
    """Give a function that adds a run to one journal, and returns the journal's path."""

    def keep(pairs=(), function=toy.truth, iterations=(), result=None, model="toy", **changes):
        async def main():
            async with toy.opened(path, toy.Model(function, model), **changes) as journal:
                await toy.ask(journal, pairs)
                for record in iterations:
                    journal.record_iteration(record)
                if result:
                    journal.record_result(result)

        path = tmp_path / "run.db"
        anyio.run(main)
        return path

    return keep


@pytest.fixture
def finished(keep):
    """A finished run: 70 replications of 7 designs, of which x=5 fails and x=6 is infeasible."""

    def model(theta, seed):
        if theta["x"] == 6:
            raise Infeasible("too wide")
        return {"value": toy.truth(theta, seed) + 0 / (theta["x"] - 5), "cost": seed}

    iterations = [toy.iteration(index, mean=9.0 - index) for index in range(6)]
    return keep(toy.pairs(70), model, iterations, toy.result(iterations))


@pytest.fixture
def with_text(keep):
    """Give a function that makes a journal with a user's text in every place that can hold one."""

    def with_text(text):
        def model(theta, seed):
            if seed == 2:
                raise Infeasible(text)
            return {"value": -1.5, f"{text}!": text}

        theta = {text: text}
        records = [toy.iteration(0, best=theta, region=text)]
        result = toy.result(records, best=theta, finalists=(Finalist(theta, 1, (0, 2), 3),) * 2)
        return keep([(theta, 1), (theta, 2)], model, records, result, model=text, method=text)

    return with_text
