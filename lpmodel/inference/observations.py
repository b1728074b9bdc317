"""What counts as one observation, and which observations are independent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import inputs
from ..problem.kinds import SparseMatrix


@dataclass(frozen=True, eq=False)
class Observations:
    """Each row stands for `repeats` observations of the weight `each`. `clusters` numbers their groups from 0."""

    repeats: np.ndarray
    each: np.ndarray
    clusters: np.ndarray | None

    @classmethod
    def of(cls, weights: np.ndarray, cluster: Any) -> "Observations":
        """Whole weights repeat their rows. Other weights cannot, so there each row is one observation."""
        counted = weights > 0
        repeats, each = (weights, 1.0 * counted) if (weights == weights.round()).all() else (1.0 * counted, weights)
        return cls(repeats, each, None if cluster is None else _numbered(cluster, counted))

    @property
    def weights(self) -> np.ndarray:
        return self.repeats * self.each

    @property
    def count(self) -> float:
        return float(self.repeats.sum())

    @property
    def fractional(self) -> bool:
        """Whether the weights are not counts."""
        return bool((self.each[self.repeats > 0] != 1).any())

    @property
    def independent(self) -> float:
        """The number of clusters, or else of observations."""
        return self.count if self.clusters is None else int(self.clusters.max()) + 1

    def freedom(self, rank: int) -> float:
        """The degrees of freedom of Student's t."""
        return self.count - rank if self.clusters is None else self.independent - 1

    def correction(self, rank: int) -> float:
        """The factor on a variance for what the fit absorbs: HC1, and with clusters CR1."""
        return self.independent / (self.independent - 1) * (self.count - 1) / (self.count - rank)

    def summing(self, values: np.ndarray) -> SparseMatrix:
        """The matrix that adds the rows of each cluster, times their `values`. Without clusters it is diagonal."""
        from scipy import sparse

        rows = np.arange(len(values))
        return sparse.csr_array((values, (rows if self.clusters is None else self.clusters, rows)))


def _numbered(cluster: Any, counted: np.ndarray) -> np.ndarray:
    """Rows that do not count may have any label or none, and join cluster 0."""
    if isinstance(cluster, str):
        raise InputError(f"cluster must hold one label per row, not a name: pass the column, as in data[{cluster!r}]")
    # NumPy would turn a list's NaN into the text "nan" beside other text.
    labels = np.asarray(cluster, dtype=object if isinstance(cluster, list | tuple) else None)
    if labels.shape not in ((len(counted),), (len(counted), 1)):
        raise InputError(
            f"cluster must have one label per row of the fit ({len(counted):,}), but has shape {labels.shape}"
        )
    labels, objects = labels.ravel(), labels.dtype.kind in "OT"
    missing = np.array([_is_missing(label) for label in labels]) if objects else labels != labels
    if isinstance(cluster, np.ma.MaskedArray):
        missing |= np.ma.getmaskarray(cluster).ravel()
    inputs.refuse_where(missing & counted, "cluster needs a label for every row with weight, and has none")
    numbers = np.zeros(len(counted), dtype=np.intp)
    # By first appearance, so that a seeded bootstrap does not depend on how the labels are spelled.
    seen: dict[Any, int] = {}
    try:
        numbers[counted] = [seen.setdefault(label, len(seen)) for label in labels[counted].tolist()]
    except TypeError as error:
        raise InputError(f"cluster must hold labels, such as numbers or text: {error}") from None
    if len(seen) < 2:
        raise InputError(
            "cluster puts all rows in one cluster, and clustered errors come from the differences between them"
        )
    return numbers


def _is_missing(label: Any) -> bool:
    """None, NaN, NaT, or pandas' NA, whose comparisons give NA."""
    same = label == label
    return label is None or not isinstance(same, bool | np.bool_) or not same
