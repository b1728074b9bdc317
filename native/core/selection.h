// List the rows that pass a test.
#pragma once

#include "core/elementary.h"

#include <vector>

namespace lpmodel {

// Append each i below `count` for which test(i) holds. The tests of a run are gathered in the bits of one word, which
// vectorises, and costs no branch for a row that fails.
template <class Test>
void append_where(Index count, Test test, std::vector<Index> &found) {
    constexpr Index run_size = 64;
    for (Index start = 0; start < count; start += run_size) {
        const Index size = lesser(run_size, count - start);
        std::uint64_t passed = 0;
#pragma omp simd reduction(| : passed)
        for (Index offset = 0; offset < size; ++offset) {
            passed |= static_cast<std::uint64_t>(test(start + offset)) << offset;
        }
        for (; passed != 0; passed &= passed - 1) {
            found.push_back(start + std::countr_zero(passed));
        }
    }
}

} // namespace lpmodel
