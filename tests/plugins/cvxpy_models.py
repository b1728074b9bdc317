"""Seeded CVXPY models, in the many spellings that users write."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


class Generator:
    """Each model is feasible at `anchor`, with room to spare in its inequalities."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.nested = seed % 5 == 0
        layout = random.integers(4)
        attributes = self.pick({}, {}, {}, {"nonneg": True}, {"bounds": [-0.5, 1.5]})
        if layout == 0:
            self.variables = [cp.Variable((2, 2), **attributes)]
            self.x = cp.vec(self.variables[0], order=self.pick("C", "F"))
        elif layout == 1:
            self.variables = [cp.Variable(3, **attributes), cp.Variable()]
            self.x = cp.hstack(self.variables)
        else:
            self.variables = [cp.Variable(4, **attributes)]
            self.x = self.variables[0]
        for variable in self.variables:
            variable.value = random.uniform(0.1, 1, variable.shape)
        self.constraints = []

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def if_nested(self, *options):
        """Compositions that lpmodel can only state with further unknowns."""
        return options * 2 if self.nested else ()

    def factor(self):
        value = self.random.uniform(0.3, 3)
        return self.pick(value, value, cp.Parameter(nonneg=True, value=value))

    def residual(self, m=12):
        A, b, x = self.random.normal(size=(m, 4)), 2 * self.random.normal(size=m), self.x
        return self.pick(
            lambda: A @ x - b,
            lambda: b - A @ x,
            lambda: x @ A.T + cp.Parameter(m, value=b),
            lambda: sp.csr_array(A * (np.abs(A) > 0.3)) @ x - b,
            lambda: cp.multiply(np.sign(b), A @ x) - 1,
            lambda: (A[:, :3] @ x[:3] + x[3] - b) / 2,
        )()

    def short_residual(self):
        x = self.x
        return self.pick(x, x - self.random.normal(size=4), cp.diff(x), 2 * x[1:], self.residual(3))

    def entries(self, r):
        """A convex function of each entry, never negative."""
        q, p, w = self.random.uniform(0.1, 0.9), self.pick(1.5, 2, 3), self.random.uniform(0.5, 2, r.shape)
        return self.pick(
            lambda: cp.abs(r),
            lambda: cp.square(r),
            lambda: cp.power(cp.abs(r), p),
            lambda: cp.pos(r),
            lambda: cp.neg(r) ** p,
            lambda: cp.scalene(r, q, 1 - q),
            lambda: cp.square(cp.scalene(r, q, 1 - q)),
            lambda: q * cp.pos(r) ** p + (1 - q) * cp.neg(r) ** p,
            lambda: cp.maximum(q * r, (q - 1) * r),
            lambda: cp.maximum(cp.multiply(w, r), -r),
            lambda: cp.maximum(0, 1 - r),
            lambda: cp.pos(cp.abs(r) - q),
            lambda: cp.square(cp.pos(2 * cp.abs(r) - w)),
            lambda: cp.maximum(cp.abs(r), q),
            lambda: -cp.minimum(r, 0),
            lambda: cp.huber(r, q),
            lambda: cp.huber(2 * cp.abs(r), 1),
            lambda: cp.multiply(w, cp.abs(r)),
            lambda: cp.abs(r) + cp.square(r) / 3,
            *self.if_nested(
                lambda: cp.maximum(r - q, -2 * r - q, 0),
                lambda: cp.maximum(cp.abs(r), cp.square(r)),
                lambda: cp.huber(cp.pos(r), q),
            ),
        )()

    def total(self, values):
        w = self.random.uniform(0.5, 2, values.size) * (np.arange(values.size) != 1)
        return self.pick(
            lambda: cp.sum(values),
            lambda: cp.mean(values),
            lambda: w @ values,
            lambda: values.T @ w,
            lambda: cp.sum(cp.multiply(w, values)),
            lambda: cp.sum(values[::2]) + 2 * cp.sum(values[1::2]),
        )()

    def term(self, r):
        """A convex scalar that is bounded below."""
        q, p = self.random.uniform(0.1, 0.9), self.pick(1, 1.5, 2, 3, np.inf)
        root = self.random.normal(size=(self.pick(2, r.size + 1), r.size))
        table = cp.vstack([r, r[::-1] - 1])
        return self.pick(
            *[lambda: self.total(self.entries(r))] * 8,
            lambda: cp.norm(r, p),
            lambda: cp.pnorm(r, p),
            lambda: cp.norm(r, p) ** self.pick(1.5, 2) / 4,
            lambda: cp.sum_squares(r),
            lambda: cp.max(cp.abs(r)),
            lambda: cp.max(cp.maximum(q * r, (q - 1) * r)),
            lambda: cp.norm(cp.pos(r), p),
            lambda: cp.norm(cp.scalene(r, q, 1 - q), p),
            lambda: cp.norm(cp.pos(cp.abs(r) - q), p),
            lambda: cp.sum_squares(cp.pos(r)),
            lambda: cp.quad_over_lin(r, 3),
            lambda: cp.quad_form(r, root.T @ root / r.size),
            lambda: cp.square(cp.sum(cp.abs(r))) / 10,
            lambda: cp.tv(r),
            lambda: cp.sum(0.5 * cp.abs(r) + (q - 0.5) * r),
            lambda: cp.norm1(r) + (2 * q - 1) * cp.sum(r),
            lambda: cp.sum(cp.maximum(r, q * r + 1) + cp.neg(r)),
            lambda: sum(self.pick(cp.abs, cp.square, cp.huber, cp.pos)(r[i]) for i in range(r.size)),
            lambda: cp.sum(cp.hstack([cp.abs(r[i]) for i in range(r.size)])),
            lambda: self.total(cp.norm(table, self.pick(1, 2, np.inf), axis=self.pick(0, 1))),
            lambda: self.total(cp.max(cp.abs(table), axis=self.pick(0, 1))),
            lambda: cp.std(r) + cp.var(r),
            *self.if_nested(
                lambda: cp.norm(cp.pos(self.entries(r)), self.pick(1, 2, np.inf)),
                lambda: cp.max(self.entries(r)),
                lambda: cp.norm(table, self.pick(1, "inf", "fro")),
                lambda: cp.mixed_norm(table, 2, self.pick(1, 2)),
                lambda: cp.sum_largest(cp.abs(r), 2),
                lambda: cp.max(r) - cp.min(r),
                lambda: cp.pos(cp.norm(r) - 1),
                lambda: cp.maximum(cp.norm1(r) / 2, cp.norm(r - 1)),
            ),
        )()

    def epigraph(self, r):
        """A term whose value a new variable carries."""
        t = cp.Variable(self.pick((), r.shape))
        if t.ndim == 0 and self.random.random() < 0.6:
            self.constraints += self.pick([self.term(r) <= t], [cp.SOC(t, r)], [t >= 2 * cp.norm(r, 3) + 1])
        else:
            self.constraints += self.pick([cp.abs(r) <= t], [r <= t, -t <= r], [self.entries(r) <= t])
        return cp.sum(t)

    def limit(self):
        r = self.short_residual()
        left = self.pick(
            lambda: r, lambda: r, lambda: cp.sum(r), lambda: self.entries(r), lambda: self.term(r), lambda: self.term(r)
        )()
        right = left.value + self.random.uniform(0.05, 0.5, left.shape)
        if left.is_affine() and left.size == 1 and self.random.random() < 0.5:
            return left == left.value
        return self.pick(left <= right, -left >= -right, cp.NonNeg(right - left), 2 * left - right <= right)

    def problem(self):
        random = self.random
        objective = self.pick(self.term, self.term, self.term, self.epigraph)(self.residual())
        for _ in range(random.integers(3)):
            objective = objective + self.factor() * self.term(self.short_residual())
        if random.random() < 0.25:
            objective = objective + random.normal(size=4) @ self.x / 4 + 3
        if random.random() < 0.03:
            objective = objective + cp.sum(cp.exp(self.x))
        self.constraints += [self.limit() for _ in range(random.integers(3))]
        goal = self.pick(cp.Minimize(objective), cp.Minimize(objective / 2), cp.Maximize(1 - objective))
        return cp.Problem(goal, self.constraints)
