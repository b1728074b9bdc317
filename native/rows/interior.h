// The per-row algebra of the interior-point method.
//
// A row has u, v > 0 with u − v = r, and the multipliers z_u, z_v > 0 of those two bounds. With the tilt a on positive
// residuals and c on negative ones, write s = a·u + c·v, g = (z_u + z_v)/(a + c) and y = (a·z_v − c·z_u)/(a + c). On
// the central path u·z_u = v·z_v = μ, and g is the term's gradient, a multiple of s^(p − 1). That last condition is
// linearised in logarithms, with alpha = 1/p, beta = 1 − 1/p, and one number kappa for the whole term:
//
//     alpha·dg/g − beta·ds/s = dkappa + (kappa − alpha·log(g) + beta·log(s)) =: dkappa + defect/g
//
// This form is as mild at p = 1000 as at p = 2, and is the linear program's at p = 1 (g fixed) and p = ∞ (s fixed).
// Eliminating du, dv, dz_u and dz_v leaves, with d_u = z_u/u, d_v = z_v/v and K = (a + c)·beta·g/s,
//
//     dy = h + D·dr + w·dkappa,        D = (alpha·d_u·d_v + K·(a²·d_v + c²·d_u)/(a + c)) / (P + N)
//
// where P = alpha·d_u + a·K and N = alpha·d_v + c·K, so that no term cancels another. The term's mass Σ s·g changes by
// constant + Σ w·dr + corner·dkappa.
#pragma once

#include "core/arrays.h"

namespace lpmodel::interior {

// Of the variables, or of their changes du, dv, dz_u and dz_v.
template <class T>
struct Quartet {
    Span<T> u, v, z_u, z_v;
};

struct Shape {
    double alpha, a, c;
};

// A positive `barrier` resets z_u and z_v to that μ over u and v after the step.
struct Step {
    double primal, dual, barrier;
};

// Aim at the complementarity mu, less `second_order` times the products of the last direction.
struct Target {
    double mu, second_order;
};

struct ModelSums {
    double complementarity, mass, corner;
};

// The constant in the change of the mass: for the target μ = 0, and per unit of μ.
struct MassConstants {
    double base, per_mu;
};

// The largest relative decreases, and the complementarity's coefficients in the two step lengths and their product.
struct Expansion {
    double primal_decrease, dual_decrease;
    double by_primal, by_dual, by_both;
};

// A nearly central point with s = (|tilted r|^p + width^p)^(1/p) and g = slope·(s/width)^(p − 1).
void start(ConstValues r, Quartet<double> point, double width, double slope, Shape shape);
// Take the step, and write y and the residuals u − v.
void advance(Quartet<double> point, Quartet<const double> changes, Step step, Shape shape, Values y, Values r);
// Write the defect, D and w.
ModelSums linearise(Quartet<const double> point, double kappa, Shape shape, Values defect, Values D, Values w);
// Write y + h for the target μ = 0, and the change of h per unit of μ. `changes` is the last direction.
MassConstants right_side(Quartet<const double> point, ConstValues defect, Quartet<const double> changes,
                         double second_order, Shape shape, Values base, Values per_mu);
// Overwrite `changes` with the direction in which r changes by −fitted.
Expansion expand(Quartet<const double> point, ConstValues defect, Quartet<double> changes, ConstValues fitted,
                 double dkappa, Target target, Shape shape);

} // namespace lpmodel::interior
