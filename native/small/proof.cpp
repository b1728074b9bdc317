#include "small/proof.h"

#include "core/elementary.h"
#include "rows/norms.h"

namespace lpmodel::small {
namespace {

// How much further the optimum can be, since the basis is not exactly orthonormal.
constexpr double basis_skew = 1.25;
// The error of Aᵀy, in roundings of its terms' total size.
constexpr double product_roundings = 4;
// The most that the rounding of b − A x may be of its norm. Beyond that, it takes double-double arithmetic.
constexpr double most_rounding_error = 5e-10;

// What one pass over the scaled rows finds.
struct RowSums {
    Vector product;        // Aᵀy
    double dual_value = 0; // yᵀr, less its rounding
    double y_total = 0;
    double y_length = 0;
    double b_length = 0;
    double b_largest = 0;
};

// Kahan's summation, so that the error does not grow with the number of tiles.
void add_compensated(Values total, Values lost, ConstValues part) {
    for (Index j = 0; j < total.size(); ++j) {
        const double corrected = part[j] + lost[j];
        const double sum = total[j] + corrected;
        lost[j] = corrected - (sum - total[j]);
        total[j] = sum;
    }
}

RowSums sum_rows(const Design &design, ConstValues b, Claim claim, Residuals out) {
    Vector product(design.n);
    Vector lost(design.n);
    Vector of_tile(design.n);
    double dual_value = 0;
    double dual_terms = 0;
    double y_total = 0;
    double y_squares = 0;
    double b_squares = 0;
    std::int64_t b_largest = 0;
    Tile memory;
    for (Index start = 0; start < b.size(); start += tile_size) {
        const Values r = out.plain.part(start, tile_size);
        const Values unscaled_y(memory.data(), r.size());
        combine(design.A, claim.x, r, start);
#pragma omp simd reduction(+ : dual_value, dual_terms, y_total, y_squares, b_squares) reduction(max : b_largest)
        for (Index i = 0; i < r.size(); ++i) {
            const double scale = design.scales[start + i];
            const double given_y = claim.y[start + i];
            const double y = scale > 0 ? given_y : 0.0;
            r[i] = b[start + i] - r[i];
            const double scaled_r = scale * r[i];
            const double scaled_b = scale * b[start + i];
            out.scaled[start + i] = scaled_r;
            claim.y[start + i] = y;
            unscaled_y[i] = scale * y;
            dual_value += scaled_r * y;
            dual_terms += std::abs(scaled_r * y);
            y_total += std::abs(y);
            y_squares += square(y);
            b_squares += square(scaled_b);
            b_largest = greater(b_largest, bits(std::abs(scaled_b)));
        }
        clear(of_tile);
        add_products(design.A, unscaled_y, of_tile, start);
        add_compensated(product, lost, of_tile);
    }
    const double rounding = (8 + std::sqrt(static_cast<double>(design.m))) * eps * dual_terms;
    return {.product = std::move(product),
            .dual_value = dual_value - rounding,
            .y_total = y_total,
            .y_length = std::sqrt(y_squares),
            .b_length = std::sqrt(b_squares),
            .b_largest = from_bits(b_largest)};
}

// The p-norm of the rounding error of b − A x. A sum of n products is rarely off by more than √n/2 roundings.
double residual_error(const Design &design, const RowSums &sums, ConstValues x, double p) {
    double length = sums.b_length;
    double top = sums.b_largest;
    for (Index j = 0; j < design.n; ++j) {
        length += design.lengths[j] * std::abs(x[j]);
        top += design.maxima[j] * std::abs(x[j]);
    }
    // The most that the p-norm of the rows' terms can be, from their 2-norm and their maximum.
    const double terms = p <= 2 ? length * std::pow(static_cast<double>(design.m), 1 / p - 0.5)
                                : top * std::pow(length / or_one(top), 2 / p);
    return (1 + std::sqrt(static_cast<double>(design.n)) / 2) * eps * terms;
}

struct Defect {
    double length; // the most that it can be in the basis
    double share;  // the largest, of its own terms
};

Defect measure_defect(const Design &design, const RowSums &sums, const Charges &charges) {
    Vector defect{ConstValues(sums.product)};
    add(defect, 1, charges.pull);
    Vector errors(design.n);
    double squares = 0;
    double error_squares = 0;
    double share = 0;
    for (Index j = 0; j < design.n; ++j) {
        const double of_rows = lesser(design.maxima[j] * sums.y_total, design.lengths[j] * sums.y_length);
        const double terms = of_rows + charges.pull_size[j];
        errors[j] = product_roundings * eps * terms;
        share = greater(share, std::abs(defect[j]) / (terms + 1e-300));
        double error_in_basis = 0;
        for (Index i = 0; i <= j; ++i) {
            error_in_basis += std::abs(design.T[j][i]) * errors[i];
        }
        squares += square(dot(design.T[j], defect));
        error_squares += square(error_in_basis);
    }
    return {std::sqrt(squares) + std::sqrt(error_squares), share};
}

// By the values themselves, since their products may underflow.
bool is_all_zero(const Design &design, ConstValues b, ConstValues x) {
    for (Index i = 0; i < design.m; ++i) {
        if (b[i] != 0 && design.scales[i] != 0) {
            return false;
        }
    }
    return std::ranges::all_of(x, [](double value) { return value == 0; });
}

} // namespace

Verdict prove(const Design &design, ConstValues b, Loss loss, const CoefficientTerms &terms, Claim claim,
              Residuals out) {
    const auto m = static_cast<double>(design.m);
    const double p = loss.p;
    const Tilt tilt = Tilt::of(p, loss.quantile);
    const RowSums sums = sum_rows(design, b, claim, out);
    const Charges charges = terms.charges(claim.x, claim.mu, design.n);
    const Defect defect = measure_defect(design, sums, charges);
    const double size = tilted_norm(out.scaled, p, tilt);
    const double dual_size = tilted_norm(claim.y, dual_exponent(p), tilt.inverse());
    const double error = greater(tilt.above, tilt.below) * residual_error(design, sums, claim.x, p);

    const double degree = degree_of(loss, terms);
    const double ridge = terms.ridge_value(claim.x);
    const double value = std::pow(size + error, degree) + ridge;
    const double length_per_size = std::pow(m, greater(-0.5, -1 / p)) / lesser(tilt.above, tilt.below);
    const double distance = basis_skew * (std::pow(value, 1 / degree) + size) * length_per_size;
    const double dual_value = sums.dual_value - charges.slack - defect.length * distance - dual_size * error;

    // A norm's multipliers must stay within 1, and beside a ridge it gains nothing to scale them up.
    const double multiple = degree > 1 ? 1.0 : 1 / greater(dual_size, terms.has_ridge() ? 1.0 : 0.0);
    const double conjugate = degree > 1 ? (degree - 1) * std::pow(dual_size / degree, degree / (degree - 1)) : 0.0;
    const double lower_bound = multiple * (dual_value + 2 * ridge) - square(multiple) * ridge - conjugate;
    const double gap_in_value = 1 - lower_bound / value;
    const double gap = -std::expm1(std::log1p(-gap_in_value) / degree) + (16 + std::sqrt(m)) * eps;

    Verdict verdict{.size = size, .defect = defect.share, .breaks_limit = charges.breaks_limit};
    const bool is_in_range = is_safe(size) && is_safe(dual_size) && is_safe(std::sqrt(value));
    if (is_in_range && error <= most_rounding_error * size && gap > 0) {
        verdict.gap = gap;
        verdict.multiple = multiple;
    } else if (is_all_zero(design, b, claim.x)) {
        verdict.gap = 0;
    }
    return verdict;
}

} // namespace lpmodel::small
