"""Names for the arrays whose class depends on what the user passed. SciPy and Dask ship no types for them."""

from typing import Any, TypeAlias

Matrix: TypeAlias = Any  # a NumPy array or a CSR array; as a term's design, also a Dask array or an `Implicit`
SparseMatrix: TypeAlias = Any  # a CSR array
PerRow: TypeAlias = Any  # one float64 for each row, in a NumPy or Dask array
