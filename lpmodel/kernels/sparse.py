"""Products with a block of rows in CSR form."""

import numpy as np

from .compiler import exact_kernel


@exact_kernel
def dense_gram(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, n: int, d: np.ndarray) -> np.ndarray:
    """The lower triangle of AᵀDA. Each row's columns must be sorted."""
    gram = np.zeros((n, n))
    for i in range(len(d)):
        for j in range(starts[i], starts[i + 1]):
            weighted = d[i] * values[j]
            for k in range(starts[i], j + 1):
                gram[columns[j], columns[k]] += weighted * values[k]
    return gram


@exact_kernel
def compensated_product(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, n: int, y: np.ndarray
) -> np.ndarray:
    """Aᵀy by Kahan's summation, so that its error does not grow with the length of a column."""
    product, lost = np.zeros(n), np.zeros(n)
    for i in range(len(y)):
        for j in range(starts[i], starts[i + 1]):
            column = columns[j]
            term = values[j] * y[i] - lost[column]
            total = product[column] + term
            lost[column] = (total - product[column]) - term
            product[column] = total
    return product
