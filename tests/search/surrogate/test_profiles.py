"""What the features of a vector do for a model, on arrays."""

import numpy as np

from nestopt.problem.space.domain import Features
from nestopt.search.surrogate.inputs import InputTransform
from nestopt.search.surrogate.tuning import Tuning

LENGTH = 24
FITTED = 16


def relative_error(slopes, rng):
    """Give the error of the slopes' kernel over that of the items', with fewer rows than items."""
    numbers = rng.random((200, LENGTH))
    features = Features(numbers, np.zeros((200, 0), np.int64), vectors=(np.arange(LENGTH),))
    transform = InputTransform(
        features, np.arange(200), np.zeros(LENGTH), np.ones(LENGTH), Tuning()
    )
    of_items, *_, of_slopes, _, _ = transform.embed(features).features
    values = (numbers - numbers.mean(axis=0)) @ slopes
    errors = []
    for part in of_slopes, of_items:
        kernel = part @ part[:FITTED].T
        weights = np.linalg.solve(kernel[:FITTED] + 0.01 * np.eye(FITTED), values[:FITTED])
        errors.append(np.std((kernel @ weights - values)[FITTED:]))
    return errors[0] / errors[1]


def test_a_smooth_effect_is_learnt_from_fewer_designs_than_there_are_items():
    rng = np.random.default_rng(0)
    slopes = np.sin(np.arange(LENGTH) / 4)
    assert np.median([relative_error(slopes, rng) for _ in range(9)]) < 0.5
    assert np.median([relative_error(rng.permutation(slopes), rng) for _ in range(9)]) > 1
