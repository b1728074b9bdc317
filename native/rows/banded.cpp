#include "rows/banded.h"

#include <algorithm>
#include <cmath>

namespace lpmodel {

BandedLu::BandedLu(Span<const Index> places, Index width)
    : places_(places.begin(), places.end()), width_(width), band_((places.size() + width) * (3 * width + 1)),
      units_(places.size()), pivots_(places.size()) {}

template <class I>
bool BandedLu::factor(Csr<I> M, ConstValues diagonal, ConstValues units) {
    start(diagonal, units);
    for (Index row = 0; row < M.rows(); ++row) {
        const Index i = M.columns + row;
        for (Index entry = M.starts[row]; entry < M.starts[row + 1]; ++entry) {
            const Index j = M.indices[entry];
            if (places_[i] - places_[j] > width_ || places_[j] - places_[i] > width_) {
                return false;
            }
            const double value = M.values[entry] * units[i] * units[j];
            at(places_[i], places_[j]) = value;
            at(places_[j], places_[i]) = value;
        }
    }
    return eliminate();
}

template bool BandedLu::factor(Csr<std::int32_t>, ConstValues, ConstValues);
template bool BandedLu::factor(Csr<std::int64_t>, ConstValues, ConstValues);

void BandedLu::start(ConstValues diagonal, ConstValues units) {
    std::ranges::fill(band_, 0.0);
    std::ranges::copy(units, units_.begin());
    for (Index j = 0; j < size(); ++j) {
        at(places_[j], places_[j]) = diagonal[j];
    }
}

bool BandedLu::eliminate() {
    const Index width = width_;
    const Index down = 3 * width; // from an entry to the one below it
    for (Index column = 0; column < size(); ++column) {
        double *corner = &at(column, column);
        Index best = 0;
        for (Index below = 1; below <= width; ++below) {
            best = std::abs(corner[below * down]) > std::abs(corner[best * down]) ? below : best;
        }
        if (corner[best * down] == 0) {
            return false;
        }
        pivots_[column] = static_cast<std::uint8_t>(best);
        for (Index right = 0; right <= 2 * width; ++right) {
            std::swap(corner[right], corner[best * down + right]);
        }
        const double inverse = 1 / *corner;
        *corner = inverse;
        for (Index below = 1; below <= width; ++below) {
            double *row = corner + below * down;
            const double multiple = *row * inverse;
            *row = multiple;
            for (Index right = 1; multiple != 0 && right <= 2 * width; ++right) {
                row[right] -= multiple * corner[right];
            }
        }
    }
    return true;
}

void BandedLu::solve(Values rhs) const {
    const Index width = width_;
    std::vector<double> x(size() + 2 * width);
    for (Index j = 0; j < size(); ++j) {
        x[places_[j]] = units_[j] * rhs[j];
    }
    for (Index column = 0; column < size(); ++column) {
        const double *corner = &band_[offset(column, column)];
        std::swap(x[column], x[column + pivots_[column]]);
        const double value = x[column];
        for (Index below = 1; below <= width; ++below) {
            x[column + below] -= corner[3 * width * below] * value;
        }
    }
    for (Index row = size() - 1; row >= 0; --row) {
        const double *corner = &band_[offset(row, row)];
        double value = x[row];
        for (Index right = 2 * width; right > 0; --right) { // the newest unknown comes last: the sum has to wait for it
            value -= corner[right] * x[row + right];
        }
        x[row] = value * *corner;
    }
    for (Index j = 0; j < size(); ++j) {
        rhs[j] = units_[j] * x[places_[j]];
    }
}

} // namespace lpmodel
