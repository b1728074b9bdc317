"""A hash of a matrix that notices any change of a value or of its place, whatever the order in memory."""

import numpy as np

from .compiler import inline, kernel

# Odd, with well-mixed bits: the golden ratio and a multiplier of SplitMix64.
_SPREAD, _MIX = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(32)


@inline
def mixed(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> _HALF)) * _MIX
    return word ^ (word >> _HALF)


@kernel
def hash_words(words: np.ndarray, row_step: int, column_step: int) -> np.uint64:
    """The sum of a hash of each unsigned word and its place, i·row_step + j·column_step."""
    total, step = np.uint64(0), np.uint64(column_step) * _SPREAD
    for i in range(words.shape[0]):
        place = np.uint64(i * row_step + 1) * _SPREAD
        for j in range(words.shape[1]):
            total += mixed(np.uint64(words[i, j]) + place)
            place += step
    return total
