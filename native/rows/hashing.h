// Hashes of matrices: a fingerprint of a whole one, and the distinct rows of a table.
#pragma once

#include "core/arrays.h"

#include <bit>
#include <cstdint>
#include <optional>
#include <vector>

namespace lpmodel::hashing {

// The sum of a hash of each word and its place, i·row_step + j·column_step. It notices any change of a value or of its
// place, whatever the order in memory. A word is unsigned, and has 8 to 64 bits.
template <class Word>
std::uint64_t fingerprint(Strided<const Word> words, std::uint64_t row_step, std::uint64_t column_step);

// Numbers the distinct rows of a table [A, b], which may come in parts. Rows are equal if their bits are.
class RowNumbering {
  public:
    // For at most `room` distinct rows.
    explicit RowNumbering(Index room)
        : slots_(2 * std::bit_ceil(static_cast<std::uint64_t>(room) + 1), -1), room_(room) {}

    // Write each row's number, and copy each new row to that column of `distinct`. False if there is no room for one.
    bool add(UserMatrix A, ConstValues b, Span<Index> numbers, Rows distinct);

    [[nodiscard]] Index count() const { return std::ssize(hashes_); }
    [[nodiscard]] Index room() const { return room_; }

  private:
    std::optional<Index> number(std::uint64_t hash);

    std::vector<std::int32_t> slots_; // open addressing with linear probing
    std::vector<std::uint64_t> hashes_;
    Index room_;
};

} // namespace lpmodel::hashing
