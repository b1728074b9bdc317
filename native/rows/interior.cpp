#include "rows/interior.h"

#include "core/elementary.h"

namespace lpmodel::interior {
namespace {

// One row's variables, with what the elimination derives from them.
struct Row {
    double u, v, z_u, z_v;
    double over_u, over_v;
    double s, g, d_u, d_v, P, N;
    double pivot; // 1/(P + N)

    Row(const Quartet<const double> &point, Index i, Shape shape)
        : u(point.u[i]), v(point.v[i]), z_u(point.z_u[i]), z_v(point.z_v[i]), over_u(1 / u), over_v(1 / v),
          s(shape.a * u + shape.c * v), g((z_u + z_v) * (1 / (shape.a + shape.c))), d_u(z_u * over_u),
          d_v(z_v * over_v) {
        const double K = (1 - shape.alpha) * (z_u + z_v) / s;
        P = shape.alpha * d_u + shape.a * K;
        N = shape.alpha * d_v + shape.c * K;
        pivot = 1 / (P + N);
    }

    // The right sides of the two complementarity equations, divided by u and by v.
    [[nodiscard]] double error_u(double product, Target target) const {
        return (target.mu - target.second_order * product) * over_u - z_u;
    }
    [[nodiscard]] double error_v(double product, Target target) const {
        return (target.mu - target.second_order * product) * over_v - z_v;
    }
};

// The loops over `Row` are written as a function of one row, since `omp simd` would give each lane a copy of a local
// struct in memory.
struct RowModel {
    double D, w, corner;
};

RowModel model_of(Row row, Shape shape) {
    const double a = shape.a;
    const double c = shape.c;
    return {(a * row.d_v * row.P + c * row.d_u * row.N) * (1 / (a + c)) * row.pivot,
            row.g * (a * row.d_v - c * row.d_u) * row.pivot,
            row.g * (row.s * (row.d_u + row.d_v) - row.g * square(a + c)) * row.pivot};
}

} // namespace

void start(ConstValues r, Quartet<double> point, double width, double slope, Shape shape) {
    const double alpha = shape.alpha;
    const double a = shape.a;
    const double c = shape.c;
    const double p = 1 / greater(alpha, 1e-300);
#pragma omp simd
    for (Index i = 0; i < r.size(); ++i) {
        const double size = r[i] > 0 ? a * r[i] : -c * r[i];
        const double big = greater(width, size);
        const double log_ratio = simd_log(lesser(size, width) / big);
        const double growth = simd_log(1 + simd_exp(p * log_ratio));
        const double s = big * simd_exp(alpha * growth);
        const double g = simd_exp((size > width ? (1 - p) * log_ratio : 0.0) + (1 - alpha) * growth);
        const double smaller = greater(s - size, 1e-12 * s) / (a + c);
        const double u = smaller + greater(r[i], 0.0);
        const double v = smaller + greater(-r[i], 0.0);
        const double share = (a + c) * slope * g / (u + v);
        point.u[i] = u;
        point.v[i] = v;
        point.z_u[i] = share * v;
        point.z_v[i] = share * u;
    }
}

void advance(Quartet<double> point, Quartet<const double> changes, Step step, Shape shape, Values y, Values r) {
    const double of_v = shape.a / (shape.a + shape.c);
    const double of_u = shape.c / (shape.a + shape.c);
#pragma omp simd
    for (Index i = 0; i < y.size(); ++i) {
        const double u = point.u[i] + step.primal * changes.u[i];
        const double v = point.v[i] + step.primal * changes.v[i];
        const double z_u = point.z_u[i] + step.dual * changes.z_u[i];
        const double z_v = point.z_v[i] + step.dual * changes.z_v[i];
        point.u[i] = u;
        point.v[i] = v;
        point.z_u[i] = z_u;
        point.z_v[i] = z_v;
        y[i] = of_v * z_v - of_u * z_u;
        r[i] = u - v;
    }
    if (step.barrier > 0) {
#pragma omp simd
        for (Index i = 0; i < y.size(); ++i) {
            point.z_u[i] = step.barrier / point.u[i];
            point.z_v[i] = step.barrier / point.v[i];
        }
    }
}

ModelSums linearise(Quartet<const double> point, double kappa, Shape shape, Values defect, Values D, Values w) {
    const double mean = 1 / (shape.a + shape.c);
    double complementarity = 0;
    double mass = 0;
    double corner = 0;
#pragma omp simd reduction(+ : complementarity, mass)
    for (Index i = 0; i < D.size(); ++i) {
        const double s = shape.a * point.u[i] + shape.c * point.v[i];
        const double g = (point.z_u[i] + point.z_v[i]) * mean;
        defect[i] = g * (kappa + (1 - shape.alpha) * simd_log(s) - shape.alpha * simd_log(g));
        complementarity += point.u[i] * point.z_u[i] + point.v[i] * point.z_v[i];
        mass += s * g;
    }
    const auto write = [=](Index i) {
        const RowModel model = model_of(Row(point, i, shape), shape);
        D[i] = model.D;
        w[i] = model.w;
        return model.corner;
    };
#pragma omp simd reduction(+ : corner)
    for (Index i = 0; i < D.size(); ++i) {
        corner += write(i);
    }
    return {complementarity, mass, corner};
}

MassConstants right_side(Quartet<const double> point, ConstValues defect, Quartet<const double> changes,
                         double second_order, Shape shape, Values base, Values per_mu) {
    const double a = shape.a;
    const double c = shape.c;
    const double of_v = a / (a + c);
    const double of_u = c / (a + c);
    const Target target{0, second_order};
    const auto write = [=](Index i) {
        const Row row(point, i, shape);
        const double e_u = row.error_u(changes.u[i] * changes.z_u[i], target);
        const double e_v = row.error_v(changes.v[i] * changes.z_v[i], target);
        const double total = row.z_u + row.z_v;
        const double h = (row.P * e_v - row.N * e_u + (a * row.d_v - c * row.d_u) * defect[i]) * row.pivot;
        const double per_defect = row.s * (row.d_u + row.d_v) - total * (a + c);
        const MassConstants constants{(total * (e_u + e_v) + per_defect * defect[i]) * row.pivot,
                                      total * (row.over_u + row.over_v) * row.pivot};
        base[i] = of_v * row.z_v - of_u * row.z_u + h;
        per_mu[i] = (row.P * row.over_v - row.N * row.over_u) * row.pivot;
        return constants;
    };
    double constant = 0;
    double constant_per_mu = 0;
#pragma omp simd reduction(+ : constant, constant_per_mu)
    for (Index i = 0; i < base.size(); ++i) {
        const MassConstants own = write(i);
        constant += own.base;
        constant_per_mu += own.per_mu;
    }
    return {constant, constant_per_mu};
}

Expansion expand(Quartet<const double> point, ConstValues defect, Quartet<double> changes, ConstValues fitted,
                 double dkappa, Target target, Shape shape) {
    struct RowExpansion {
        std::int64_t primal, dual; // the bits of the decreases
        double by_primal, by_dual, by_both;
    };
    const auto write = [=](Index i) {
        const Row row(point, i, shape);
        const double e_u = row.error_u(changes.u[i] * changes.z_u[i], target);
        const double e_v = row.error_v(changes.v[i] * changes.z_v[i], target);
        const double common = shape.alpha * (e_u + e_v) - (shape.a + shape.c) * (row.g * dkappa + defect[i]);
        const double du = (common - fitted[i] * row.N) * row.pivot;
        const double dv = (common + fitted[i] * row.P) * row.pivot;
        const double dz_u = e_u - row.d_u * du;
        const double dz_v = e_v - row.d_v * dv;
        changes.u[i] = du;
        changes.v[i] = dv;
        changes.z_u[i] = dz_u;
        changes.z_v[i] = dz_v;
        return RowExpansion{greater(bits(-du * row.over_u), bits(-dv * row.over_v)),
                            greater(bits(-dz_u / row.z_u), bits(-dz_v / row.z_v)), du * row.z_u + dv * row.z_v,
                            row.u * dz_u + row.v * dz_v, du * dz_u + dv * dz_v};
    };
    std::int64_t primal = 0;
    std::int64_t dual = 0;
    double by_primal = 0;
    double by_dual = 0;
    double by_both = 0;
#pragma omp simd reduction(max : primal, dual) reduction(+ : by_primal, by_dual, by_both)
    for (Index i = 0; i < fitted.size(); ++i) {
        const RowExpansion own = write(i);
        primal = greater(primal, own.primal);
        dual = greater(dual, own.dual);
        by_primal += own.by_primal;
        by_dual += own.by_dual;
        by_both += own.by_both;
    }
    return {from_bits(primal), from_bits(dual), by_primal, by_dual, by_both};
}

} // namespace lpmodel::interior
