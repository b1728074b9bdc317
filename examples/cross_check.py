"""Cross-validate a fit: three independent solvers on one constrained problem."""

import numpy as np

import lpmodel

random = np.random.default_rng(0)
A = random.uniform(size=(300, 5))
b = A @ [2.0, 0.0, 1.0, 0.0, 3.0] + 0.1 * random.standard_t(2, size=300)

backends = [name for name in ("specialized", "ipopt", "clarabel") if name in lpmodel.available_backends()]
check = lpmodel.cross_check(A, b, 1.3, backends, bounds=(0, np.inf))
print(check)
if not check.agree:
    raise SystemExit(1)
