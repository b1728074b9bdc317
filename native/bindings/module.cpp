// One module is built for each instruction set, and named after it.
#include "bindings/binding.h"

#include <nanobind/stl/string_view.h>

#include <bit>

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(_M_X64)
#include <intrin.h>
#endif

namespace {

#if defined(__x86_64__) || defined(_M_X64)

struct Registers {
    unsigned eax = 0, ebx = 0, ecx = 0, edx = 0;
};

#if defined(__x86_64__)
Registers cpuid(unsigned leaf) {
    Registers found;
    __get_cpuid_count(leaf, 0, &found.eax, &found.ebx, &found.ecx, &found.edx);
    return found;
}

unsigned registers_that_the_system_saves() {
    Registers found;
    __asm__("xgetbv" : "=a"(found.eax), "=d"(found.edx) : "c"(0));
    return found.eax;
}
#else
Registers cpuid(unsigned leaf) {
    std::array<int, 4> found{};
    __cpuidex(found.data(), static_cast<int>(leaf), 0);
    return std::bit_cast<Registers>(found);
}

unsigned registers_that_the_system_saves() { return static_cast<unsigned>(_xgetbv(0)); }
#endif

bool has_bits(unsigned word, std::initializer_list<unsigned> places) {
    return std::ranges::all_of(places, [=](unsigned place) { return (word >> place & 1U) != 0; });
}

// The bits are those of "CPUID" in Intel's Software Developer's Manual.
std::string_view best_instruction_set() {
    // FMA, OSXSAVE and AVX; BMI1, AVX2 and BMI2; and the state of the XMM and YMM registers.
    if (!(cpuid(0).eax >= 7 && has_bits(cpuid(1).ecx, {12, 27, 28}) && has_bits(cpuid(7).ebx, {3, 5, 8}) &&
          has_bits(registers_that_the_system_saves(), {1, 2}))) {
        return "baseline";
    }
    // AVX-512 F, DQ, CD, BW and VL; and the state of the mask and ZMM registers.
    const bool has_avx512 =
        has_bits(cpuid(7).ebx, {16, 17, 28, 30, 31}) && has_bits(registers_that_the_system_saves(), {5, 6, 7});
    return has_avx512 ? "avx512" : "avx2";
}

#else

std::string_view best_instruction_set() { return "baseline"; }

#endif

} // namespace

NB_MODULE(LPMODEL_INSTRUCTION_SET, module) {
    // Objects that a worker thread still holds when Python exits are no leak.
    nanobind::set_leak_warnings(false);
    module.def("best_instruction_set", best_instruction_set);
    lpmodel::bindings::bind_losses(module);
    lpmodel::bindings::bind_linear_algebra(module);
    lpmodel::bindings::bind_solvers(module);
    lpmodel::bindings::bind_small_fits(module);
}
