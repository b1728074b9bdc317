"""Fingerprints of chunks. A proof takes several passes, and holds only if they all saw the same numbers."""

import weakref

import numpy as np

from ...kernels import hashing
from ...problem import inputs

Fingerprint = tuple[int, ...]

_remembered: dict[int, Fingerprint] = {}  # by the identity of chunks that are still alive


def fingerprint(chunk: object, stored: bool = False) -> Fingerprint:
    """Of a dense or sparse chunk. Nothing writes to one that Dask has `stored`, so that is read only once."""
    if not stored:
        return _of_values(chunk)
    found = _remembered.get(id(chunk))
    if found is None:
        weakref.finalize(chunk, _remembered.pop, id(chunk), None)
        found = _remembered[id(chunk)] = _of_values(chunk)
    return found


def _of_values(chunk: object) -> Fingerprint:
    if inputs.is_sparse(chunk):
        matrix = inputs.matrix(chunk, "A")
        return tuple(map(_hash, (matrix.indptr, matrix.indices, matrix.data)))
    return (_hash(np.asarray(chunk)),)


def _hash(array: np.ndarray) -> int:
    if array.itemsize > 8:  # a long double has padding, which may hold anything
        array = array.astype(np.float64)
    words = array.view(f"u{array.itemsize}")
    if words.ndim == 1 or words.flags.c_contiguous:
        return hashing.fingerprint(words.reshape(1, -1), 0, 1)
    if words.strides[0] < words.strides[1]:
        return hashing.fingerprint(words.T, 1, words.shape[1])
    return hashing.fingerprint(words, words.shape[1], 1)
