#include "rows/hashing.h"

#include "core/elementary.h"
#include "core/padded.h"

namespace lpmodel::hashing {
namespace {

// A bijection that spreads every bit over the word. The multiplier is SplitMix64's.
std::uint64_t mixed(std::uint64_t word) {
    word = (word ^ (word >> 32)) * 0xBF58476D1CE4E5B9;
    return word ^ (word >> 32);
}

std::uint64_t word_of(double value) { return std::bit_cast<std::uint64_t>(value); }

} // namespace

template <class Word>
std::uint64_t fingerprint(Strided<const Word> words, std::uint64_t row_step, std::uint64_t column_step) {
    constexpr std::uint64_t golden_ratio = 0x9E3779B97F4A7C15;
    std::uint64_t total = 0;
    for (Index i = 0; i < words.rows && words.columns > 0; ++i) {
        const Word *row = &words(i, 0);
        std::uint64_t place = (i * row_step + 1) * golden_ratio;
        for (Index j = 0; j < words.columns; ++j) {
            total += mixed(row[j * words.column_stride] + place);
            place += column_step * golden_ratio;
        }
    }
    return total;
}

template std::uint64_t fingerprint(Strided<const std::uint8_t>, std::uint64_t, std::uint64_t);
template std::uint64_t fingerprint(Strided<const std::uint16_t>, std::uint64_t, std::uint64_t);
template std::uint64_t fingerprint(Strided<const std::uint32_t>, std::uint64_t, std::uint64_t);
template std::uint64_t fingerprint(Strided<const std::uint64_t>, std::uint64_t, std::uint64_t);

// A new hash gets the next number.
std::optional<Index> RowNumbering::number(std::uint64_t hash) {
    const std::uint64_t mask = slots_.size() - 1;
    std::uint64_t slot = hash & mask;
    while (slots_[slot] >= 0 && hashes_[slots_[slot]] != hash) {
        slot = (slot + 1) & mask;
    }
    if (slots_[slot] < 0) {
        if (count() == room_) {
            return std::nullopt;
        }
        slots_[slot] = static_cast<std::int32_t>(count());
        hashes_.push_back(hash);
    }
    return slots_[slot];
}

bool RowNumbering::add(UserMatrix A, ConstValues b, Span<Index> numbers, Rows distinct) {
    const Index n = A.columns;
    Matrix tile(n + 1, tile_size);
    std::array<std::uint64_t, tile_size> hashes{};
    for (Index start = 0; start < A.rows; start += tile_size) {
        const Span<Index> own = numbers.part(start, tile_size);
        load_columns({&A(start, 0), own.size(), n, A.row_stride, A.column_stride}, 0, tile.top(n));
        std::ranges::copy(b.part(start, tile_size), tile[n].begin());
        hashes.fill(0);
        for (Index j = 0; j <= n; ++j) {
            const ConstValues column = tile[j];
#pragma omp simd
            for (Index i = 0; i < tile_size; ++i) {
                hashes[i] = mixed(word_of(column[i]) + hashes[i]);
            }
        }
        for (Index i = 0; i < own.size(); ++i) {
            const Index next = count();
            const auto found = number(hashes[i]);
            if (!found) {
                return false;
            }
            own[i] = *found;
            for (Index j = 0; own[i] == next && j <= n; ++j) {
                distinct[j][next] = tile[j][i];
            }
        }
        // Two different rows with one hash must not be merged. That is so rare that it is no loss to give up.
        std::uint64_t difference = 0;
        for (Index j = 0; j <= n; ++j) {
            for (Index i = 0; i < own.size(); ++i) {
                difference |= word_of(tile[j][i]) ^ word_of(distinct[j][own[i]]);
            }
        }
        if (difference != 0) {
            return false;
        }
    }
    return true;
}

} // namespace lpmodel::hashing
