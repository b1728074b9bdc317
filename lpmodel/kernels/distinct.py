"""Number the distinct rows of a table, with a hash table. Both are held by columns, as unsigned words."""

import numpy as np

from .compiler import kernel
from .fingerprint import mixed


@kernel
def number_rows(table: np.ndarray, groups: np.ndarray, slots: np.ndarray, distinct: np.ndarray, count: int) -> int:
    """Write in `groups` the place of each leading row among the first `count` of `distinct`, where new ones are added.

    `distinct` has one more column, for the hashes. `slots` are a power of two, and more than it has room for; they hold
    a place plus one, or zero. Returns the new count, or −1 if there is no more room or two rows have one hash.
    """
    (n, _), m, mask = table.shape, len(groups), np.uint64(len(slots) - 1)
    hashes, known = np.empty(m, np.uint64), distinct[n]
    for j in range(n):
        for i in range(m):
            hashes[i] = mixed(table[j, i] + hashes[i] if j else table[j, i])
    for i in range(m):
        slot = hashes[i] & mask
        while slots[slot] and known[slots[slot] - 1] != hashes[i]:
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            if count == len(known):
                return -1
            for j in range(n):
                distinct[j, count] = table[j, i]
            known[count] = hashes[i]
            slots[slot] = count = count + 1
        groups[i] = slots[slot] - 1
    difference = np.uint64(0)
    for j in range(n):
        for i in range(m):
            difference |= table[j, i] ^ distinct[j, np.uint64(groups[i])]
    return -1 if difference else count
