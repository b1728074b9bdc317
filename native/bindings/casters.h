// How arguments cross from Python: arrays as views, and small structs as tuples of their fields.
//
// An array of the wrong type or number of dimensions is refused with a TypeError. So is an output whose layout does not
// suit, while such an input is copied.
#pragma once

#include "core/arrays.h"

#include <nanobind/nanobind.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <string_view>
#include <tuple>
#include <utility>

namespace lpmodel::bindings {

// Matrices of one shape.
struct MatrixStack {
    UserMatrix first;
    Index count = 0;
    Index stride = 0;

    UserMatrix operator[](Index i) const {
        UserMatrix matrix = first;
        matrix.data += i * stride;
        return matrix;
    }
};

// The codes of the buffer protocol for this kind of number, whatever its size.
template <class T>
constexpr std::string_view format_codes() {
    if constexpr (std::is_same_v<T, bool>) {
        return "?";
    } else if constexpr (std::is_floating_point_v<T>) {
        return "d";
    } else {
        return std::is_signed_v<T> ? "bhilqn" : "BHILQN";
    }
}

// Holds an array for the length of a call.
template <class T, int dimensions>
class Buffer {
  public:
    Buffer() = default;
    Buffer(const Buffer &) = delete;
    Buffer &operator=(const Buffer &) = delete;
    ~Buffer() { PyBuffer_Release(&view_); }

    bool acquire(nanobind::handle source, bool needs_contiguous_rows) {
        if (PyObject_GetBuffer(source.ptr(), &view_, std::is_const_v<T> ? PyBUF_RECORDS_RO : PyBUF_RECORDS) != 0) {
            PyErr_Clear();
            return false;
        }
        if (view_.ndim != dimensions || view_.itemsize != size || !has_format()) {
            return false;
        }
        data = static_cast<T *>(view_.buf);
        bool is_aligned = reinterpret_cast<std::uintptr_t>(view_.buf) % size == 0;
        for (int axis = 0; axis < dimensions; ++axis) {
            shape[axis] = view_.shape[axis];
            strides[axis] = shape[axis] > 1 ? view_.strides[axis] / size : 1;
            is_aligned = is_aligned && (shape[axis] <= 1 || view_.strides[axis] % size == 0);
        }
        const bool suits = is_aligned && (!needs_contiguous_rows || strides.back() == 1);
        return suits || view_.len == 0 || (std::is_const_v<T> && make_copy());
    }

    T *data = nullptr;
    std::array<Index, dimensions> shape{};
    std::array<Index, dimensions> strides{}; // in values

  private:
    using Value = std::remove_const_t<T>;
    static constexpr Index size = sizeof(T);

    [[nodiscard]] bool has_format() const {
        std::string_view format = view_.format;
        if (format.starts_with('=') || format.starts_with('@')) { // the machine's own order of bytes
            format.remove_prefix(1);
        }
        return format.size() == 1 && format_codes<Value>().find(format) != std::string_view::npos;
    }

    bool make_copy() {
        copy_.reset(new (std::nothrow) Value[view_.len / size]);
        if (!copy_ || PyBuffer_ToContiguous(copy_.get(), &view_, view_.len, 'C') != 0) {
            PyErr_Clear();
            return false;
        }
        data = copy_.get();
        Index stride = 1;
        for (int axis = dimensions - 1; axis >= 0; --axis) {
            strides[axis] = stride;
            stride *= shape[axis];
        }
        return true;
    }

    Py_buffer view_{};
    std::unique_ptr<Value[]> copy_; // NOLINT(modernize-avoid-c-arrays)
};

template <class T>
Span<T> view_of(const Buffer<T, 1> &buffer, std::type_identity<Span<T>> /*kind*/) {
    return {buffer.data, buffer.shape[0]};
}
template <class T>
RowSpans<T> view_of(const Buffer<T, 2> &buffer, std::type_identity<RowSpans<T>> /*kind*/) {
    return {buffer.data, buffer.shape[0], buffer.shape[1], buffer.strides[0]};
}
template <class T>
Strided<T> view_of(const Buffer<T, 2> &buffer, std::type_identity<Strided<T>> /*kind*/) {
    return {buffer.data, buffer.shape[0], buffer.shape[1], buffer.strides[0], buffer.strides[1]};
}
inline MatrixStack view_of(const Buffer<const double, 3> &buffer, std::type_identity<MatrixStack> /*kind*/) {
    const UserMatrix first{buffer.data, buffer.shape[1], buffer.shape[2], buffer.strides[1], buffer.strides[2]};
    return {first, buffer.shape[0], buffer.strides[0]};
}

// Specialise this with a tuple of the pointers to a struct's members, in the order that Python gives them.
template <class T>
inline constexpr std::nullptr_t fields = nullptr;

template <class T>
inline constexpr bool is_record = !std::is_null_pointer_v<decltype(fields<T>)>;

template <class I, class Value>
inline constexpr auto fields<Csr<I, Value>> =
    std::tuple{&Csr<I, Value>::starts, &Csr<I, Value>::indices, &Csr<I, Value>::values, &Csr<I, Value>::columns};

} // namespace lpmodel::bindings

namespace nanobind::detail {

template <class View, class T, int dimensions, bool needs_contiguous_rows>
struct ArrayCaster {
    NB_TYPE_CASTER(View, const_name("numpy.ndarray"))

    bool from_python(handle source, uint32_t /*flags*/, cleanup_list * /*cleanup*/) noexcept {
        if (!buffer.acquire(source, needs_contiguous_rows)) {
            return false;
        }
        value = view_of(buffer, std::type_identity<View>{});
        return true;
    }

    lpmodel::bindings::Buffer<T, dimensions> buffer;
};

template <class T>
struct type_caster<lpmodel::Span<T>> : ArrayCaster<lpmodel::Span<T>, T, 1, true> {};
template <class T>
struct type_caster<lpmodel::RowSpans<T>> : ArrayCaster<lpmodel::RowSpans<T>, T, 2, true> {};
template <class T>
struct type_caster<lpmodel::Strided<T>> : ArrayCaster<lpmodel::Strided<T>, T, 2, false> {};
template <>
struct type_caster<lpmodel::bindings::MatrixStack>
    : ArrayCaster<lpmodel::bindings::MatrixStack, const double, 3, false> {};

template <class T>
struct type_caster<T, enable_if_t<lpmodel::bindings::is_record<T>>> {
    NB_TYPE_CASTER(T, const_name("tuple"))

    static constexpr auto members = lpmodel::bindings::fields<T>;
    static constexpr std::size_t count = std::tuple_size_v<decltype(members)>;

    template <class... Members>
    static auto casters_of(std::tuple<Members T::*...>) -> std::tuple<make_caster<Members>...>;

    bool from_python(handle source, uint32_t flags, cleanup_list *cleanup) noexcept {
        if (!PyTuple_Check(source.ptr()) || std::cmp_not_equal(PyTuple_Size(source.ptr()), count)) {
            return false;
        }
        const auto convert = [&](auto &caster, auto member, Py_ssize_t place) {
            if (!caster.from_python(PyTuple_GetItem(source.ptr(), place), flags, cleanup)) {
                return false;
            }
            value.*member = caster.value;
            return true;
        };
        return [&]<std::size_t... places>(std::index_sequence<places...>) {
            return (convert(std::get<places>(casters), std::get<places>(members), places) && ...);
        }(std::make_index_sequence<count>{});
    }

    static handle from_cpp(const T &record, rv_policy /*policy*/, cleanup_list * /*cleanup*/) {
        return std::apply([&](auto... member) { return nanobind::make_tuple(record.*member...).release(); }, members);
    }

    decltype(casters_of(members)) casters;
};

} // namespace nanobind::detail
