"""A space whose partition and sampler are the user's own."""

import hashlib
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from nestopt._support.checks import check_integer
from nestopt.errors import ArgumentError
from nestopt.problem.space.catalogue import FeatureFinder
from nestopt.problem.space.domain import Domain, Features
from nestopt.problem.space.nodes import Mask, Node, Points
from nestopt.problem.space.values import copy_theta, identity, plain_theta
from nestopt.problem.theta import Theta, theta_key

_FEATURE_SAMPLE = 256
_PATHS_KEPT = 64


@runtime_checkable
class Region(Protocol):
    """The protocol for a set of feasible designs that you partition and sample yourself.

    Give an object with these members to `Space.custom`. It need not inherit from this class. If it
    defines `__str__`, that text names the region in the records of a search.

    Example:
        This region holds the square numbers whose roots lie in a range.

        >>> import math
        >>> class Squares:
        ...     def __init__(self, roots):
        ...         self.roots = roots
        ...         self.size = len(roots)
        ...
        ...     def split(self, parts):
        ...         middle = self.size // 2
        ...         return [Squares(self.roots[:middle]), Squares(self.roots[middle:])]
        ...
        ...     def sample(self, count, rng):
        ...         return [{"area": int(root) ** 2} for root in rng.choice(self.roots, count)]
        ...
        ...     def __contains__(self, theta):
        ...         return math.sqrt(theta["area"]) in self.roots
        >>> space = Space.custom(Squares(range(1, 11)))
        >>> space.size, {"area": 49} in space, {"area": 50} in space
        (10, True, False)
    """

    @property
    def size(self) -> int:
        """The exact number of designs. Regions are sampled in proportion to it."""

    def split(self, parts: int) -> Sequence["Region"]:
        """Partition the region, in the same way each time. A region of size 1 is never split.

        Args:
            parts: The number of subregions that the method would like. Any number from 2 is
                accepted.

        Returns:
            Two or more disjoint subregions that together cover this region.
        """

    def sample(self, count: int, rng: np.random.Generator) -> Sequence[Theta]:
        """Draw independent designs, each uniformly from the region.

        Args:
            count: The number of designs to draw.
            rng: The generator to draw with. Use no other source of randomness.

        Returns:
            Exactly `count` designs, all with the same names.
        """

    def __contains__(self, theta: Theta, /) -> bool:
        """Return whether a design lies in the region."""


class Custom(Domain):
    """A point is a hash of its design, so ties never fall by what was sampled before."""

    root: "_CustomNode"

    def __init__(self, region: Region) -> None:
        if not isinstance(region, Region):
            raise ArgumentError(
                f"A custom region needs size, split, sample and __contains__, unlike {region!r}."
            )
        check_integer("The size of a custom space", region.size, 1)
        self._thetas: dict[int, Theta] = {}
        self._places: dict[Hashable, int] = {}
        self._paths: dict[int, list[Node]] = {}
        self.root = _CustomNode(self, region)
        sample = self.root.draw(_FEATURE_SAMPLE, np.random.default_rng(0))
        self._columns = FeatureFinder(self.decode(sample))
        self._names = list(self.decode(sample[:1])[0])

    def points(self, thetas: Sequence[Mapping[str, Any]]) -> Points:
        """Give the point of each design, taking note of new ones."""
        found = []
        for theta in thetas:
            if (place := self._places.get(key := identity(theta))) is None:
                design = plain_theta("a sampled design", theta)
                digest = hashlib.blake2b(theta_key(design).encode(), digest_size=8).digest()
                place = int.from_bytes(digest, signed=True)
                # In this order, so that another thread never finds a place without its design.
                self._thetas[place], self._places[key] = design, place
            found.append(place)
        return np.array(found, np.int64).reshape(-1, 1)

    def count(self) -> tuple[int, bool]:
        return int(self.root.region.size), True

    def describe(self) -> dict[str, Any]:
        kind = type(self.root.region).__name__
        return {"names": list(self._names), "region": kind, "size": str(self.count()[0])}

    def probe(self) -> str:
        return self._digest_of_a_sample()

    def decode(self, points: Points) -> list[Theta]:
        return [copy_theta(self._thetas[place]) for place in points[:, 0].tolist()]

    def encode(self, theta: Mapping[str, Any]) -> Points | None:
        inside = set(theta) == set(self._names) and dict(theta) in self.root.region
        return self.points([theta])[0] if inside else None

    def features(self, points: Points) -> Features:
        return self._columns.features(self.decode(points))

    def neighbours(self, parents: Points, rng: np.random.Generator, reach: float) -> Points:
        """Sample the regions around each parent: the partition is all that is known of nearness."""
        found = [parents[:0]]
        for parent in parents[:, 0].tolist():
            path = self._path(parent)
            depth = len(path) - 1 - int(rng.random() ** 2 * max(2, reach * len(path)))
            found.append(path[max(0, depth)].draw(1, rng))
        return np.concatenate(found)

    def _path(self, place: int) -> list[Node]:
        if (path := self._paths.get(place)) is None:
            path, point = [], np.array([[place]])
            node: Node | None = self.root
            while node is not None and not node.is_singleton:
                path.append(node)
                node = next((part for part in node.split(2) if part.contains(point)[0]), None)
            kept = self._paths if len(self._paths) < _PATHS_KEPT else {}
            self._paths = kept | {place: (path := path or [self.root])}
        return path


class _CustomNode(Node):
    def __init__(self, domain: Custom, region: Region) -> None:
        self._domain, self.region = domain, region
        self.log_weight = math.log(region.size)
        named = type(region).__str__ is not object.__str__
        self.label = str(region) if named else f"{region.size} designs"

    @property
    def is_singleton(self) -> bool:
        return self.region.size == 1

    def draw(self, tries: int, rng: np.random.Generator) -> Points:
        thetas = self.region.sample(tries, rng)
        if len(thetas) != tries:
            raise ArgumentError(
                f"sample({tries}) of region {self.label} gave {len(thetas)} designs."
            )
        return self._domain.points(thetas)

    def split(self, parts: int) -> Sequence[Node]:
        regions = [region for region in self.region.split(parts) if region.size]
        sizes = [region.size for region in regions]
        if len(regions) < 2 or sum(sizes) != self.region.size:
            raise ArgumentError(
                f"split must give two or more subregions whose sizes add up to {self.region.size}, "
                f"but region {self.label} gave the sizes {sizes}."
            )
        return [_CustomNode(self._domain, region) for region in regions]

    def contains(self, points: Points) -> Mask:
        return np.array([theta in self.region for theta in self._domain.decode(points)], bool)
