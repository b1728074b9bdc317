// Views of arrays that someone else owns. A build without NDEBUG checks every index.
#pragma once

#include <cassert>
#include <cstddef>
#include <limits>
#include <type_traits>

namespace lpmodel {

using Index = std::ptrdiff_t;

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr double eps = std::numeric_limits<double>::epsilon();

// Values that follow each other. Unlike std::span it has signed indices, which loops vectorise better with.
template <class T>
class Span {
  public:
    Span() = default;
    Span(T *data, Index size) : data_(data), size_(size) {}
    template <class U>
        requires std::is_same_v<const U, T>
    Span(Span<U> other) : data_(other.data()), size_(other.size()) {}

    [[nodiscard]] T *data() const { return data_; }
    [[nodiscard]] Index size() const { return size_; }
    [[nodiscard]] bool empty() const { return size_ == 0; }
    [[nodiscard]] T *begin() const { return data_; }
    [[nodiscard]] T *end() const { return data_ + size_; }

    T &operator[](Index i) const {
        assert(0 <= i && i < size_);
        return data_[i];
    }

    // `count` values from `start`, or as many as there are.
    [[nodiscard]] Span part(Index start, Index count) const {
        assert(0 <= start && start <= size_ && count >= 0);
        return {data_ + start, count < size_ - start ? count : size_ - start};
    }
    [[nodiscard]] Span first(Index count) const { return part(0, count); }

  private:
    T *data_ = nullptr;
    Index size_ = 0;
};

using Values = Span<double>;
using ConstValues = Span<const double>;

// A matrix whose rows are spans, `stride` values apart.
template <class T>
struct RowSpans {
    T *data = nullptr;
    Index rows = 0;
    Index columns = 0;
    Index stride = 0;

    Span<T> operator[](Index i) const {
        assert(0 <= i && i < rows);
        return {data + i * stride, columns};
    }
    [[nodiscard]] RowSpans top(Index count) const { return {data, count, columns, stride}; }
    [[nodiscard]] RowSpans from(Index first) const { return {data + first * stride, rows - first, columns, stride}; }
    operator RowSpans<const T>() const
        requires(!std::is_const_v<T>)
    {
        return {data, rows, columns, stride};
    }
};

using Rows = RowSpans<double>;
using ConstRows = RowSpans<const double>;

// A matrix with any strides, which count values and may be negative.
template <class T>
struct Strided {
    T *data = nullptr;
    Index rows = 0;
    Index columns = 0;
    Index row_stride = 0;
    Index column_stride = 0;

    T &operator()(Index i, Index j) const {
        assert(0 <= i && i < rows && 0 <= j && j < columns);
        return data[i * row_stride + j * column_stride];
    }
    [[nodiscard]] bool has_contiguous_rows() const { return column_stride == 1 || columns == 1; }
    [[nodiscard]] bool has_contiguous_columns() const { return row_stride == 1 || rows == 1; }
    [[nodiscard]] RowSpans<T> by_rows() const { return {data, rows, columns, row_stride}; }
    [[nodiscard]] RowSpans<T> by_columns() const { return {data, columns, rows, column_stride}; }
};

using UserMatrix = Strided<const double>;

// A sparse matrix in compressed rows. Row i has the entries from starts[i] up to starts[i + 1].
template <class Integer, class Value = const double>
struct Csr {
    Span<const Integer> starts;
    Span<const Integer> indices;
    Span<Value> values;
    Index columns = 0;

    [[nodiscard]] Index rows() const { return starts.size() - 1; }
};

} // namespace lpmodel
