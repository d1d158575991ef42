"""Random numbers that are a function of their key alone, the same in every process.

Hashing a key takes a tenth of the time of seeding a numpy generator.
"""

import math
from hashlib import blake2b, shake_128
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

_normal_quantile = NormalDist().inv_cdf


def uniform(*key: object) -> float:
    """Draw from the open interval (0, 1). The key is made of plain numbers and text."""
    digest = blake2b(repr(key).encode(), digest_size=6).digest()
    return (int.from_bytes(digest) + 0.5) / 2**48


def normal(*key: object) -> float:
    """Draw from the standard normal distribution."""
    return _normal_quantile(uniform(*key))


def uniforms(shape: tuple[int, ...], *key: object) -> NDArray[np.float64]:
    """Draw an array from the open interval (0, 1)."""
    words = np.frombuffer(shake_128(repr(key).encode()).digest(4 * math.prod(shape)), "<u4")
    return (words.astype(np.float64).reshape(shape) + 0.5) / 2**32


def normals(count: int, *key: object) -> NDArray[np.float64]:
    """Draw a list from the standard normal distribution. A longer one begins with the same."""
    return np.array([_normal_quantile(draw) for draw in uniforms((count,), *key).tolist()])
