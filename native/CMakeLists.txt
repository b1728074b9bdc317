cmake_minimum_required(VERSION 3.21)
project(lpmodel LANGUAGES CXX)

option(LPMODEL_SANITIZE "Check every index, and build one module for this processor with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# Never add -ffast-math: it changes the floating-point mode of the whole process, and undoes compensated sums.
if(MSVC)
  # Without /openmp:experimental, which would turn on fast arithmetic in every `omp simd` loop.
  add_compile_options(/utf-8 /bigobj /wd4068)
  set(flags_avx2 /arch:AVX2)
  set(flags_avx512 /arch:AVX512)
  set(without_contraction /fp:precise)
  set(for_bindings /O1)
else()
  add_compile_options(-fopenmp-simd -fno-trapping-math -fno-math-errno)
  set(flags_avx2 -mavx2 -mfma -mbmi -mbmi2)
  set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512cd -mavx512bw -mavx512vl -mprefer-vector-width=512)
  set(without_contraction -ffp-contract=off)
  set(for_bindings -Os -fno-strict-aliasing)
  if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
    add_compile_options(-ffp-contract=fast -Wno-pass-failed)
  endif()
  # Zig spells the processor's features in its own way, and by default takes all that this one has.
  if(LPMODEL_ZIG)
    add_compile_options(-g0)
    add_link_options(-s)
    set(flags_baseline -mcpu=baseline)
    set(flags_avx2 -mcpu=baseline+avx2+fma+bmi+bmi2)
    set(flags_avx512 -mcpu=x86_64_v4-prefer_256_bit)
  endif()
endif()

set(instruction_sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES arm64)
  list(APPEND instruction_sets avx2 avx512)
endif()

if(LPMODEL_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -UNDEBUG -g1 -O1)
  add_link_options(-fsanitize=address,undefined)
  list(APPEND for_bindings -O0)
  set(instruction_sets baseline)
  set(flags_baseline -march=native)
endif()

file(GLOB algorithms CONFIGURE_DEPENDS core/*.cpp rows/*.cpp solvers/*.cpp small/*.cpp)
set_source_files_properties(rows/compensated.cpp PROPERTIES COMPILE_OPTIONS ${without_contraction})

# The bindings are compiled as one file, since most of their time goes into nanobind's headers.
file(GLOB binding_files CONFIGURE_DEPENDS bindings/*.cpp)
list(TRANSFORM binding_files REPLACE ".+" "#include \"\\0\"\n")
list(JOIN binding_files "" includes)
set(bindings ${CMAKE_CURRENT_BINARY_DIR}/bindings.cpp)
file(CONFIGURE OUTPUT ${bindings} CONTENT "${includes}")
set_source_files_properties(${bindings} PROPERTIES COMPILE_OPTIONS "${for_bindings}")

# As objects and not as an archive, since a machine without a compiler has no archiver either.
add_library(nanobind_objects OBJECT ${NB_DIR}/src/nb_combined.cpp)
target_include_directories(nanobind_objects SYSTEM PUBLIC ${NB_DIR}/include PRIVATE ${NB_DIR}/ext/robin_map/include)
target_compile_definitions(nanobind_objects PRIVATE NB_BUILD NB_COMPACT_ASSERTIONS)
target_compile_options(nanobind_objects PRIVATE ${for_bindings} ${flags_baseline})
target_link_libraries(nanobind_objects PUBLIC Python::Module)

# Each instruction set gets a library of its own, so that no inline function of one can stand in for another's.
foreach(name IN LISTS instruction_sets)
  Python_add_library(${name} MODULE WITH_SOABI ${algorithms} ${bindings})
  target_include_directories(${name} PRIVATE .)
  target_compile_definitions(${name} PRIVATE LPMODEL_INSTRUCTION_SET=${name} NB_DOMAIN=lpmodel_${name})
  target_compile_options(${name} PRIVATE ${flags_${name}})
  target_link_libraries(${name} PRIVATE nanobind_objects)
  set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY _lpmodel_native)
  install(TARGETS ${name} LIBRARY DESTINATION _lpmodel_native)
endforeach()

# A package of its own, so that a checkout's Python files find the installed modules.
file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/_lpmodel_native/__init__.py "\"\"\"The compiled modules of lpmodel.kernels.\"\"\"\n")
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/_lpmodel_native/__init__.py DESTINATION _lpmodel_native)

# For an editable install.
if(LPMODEL_CHECKOUT)
  file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/lpmodel.pth "${LPMODEL_CHECKOUT}\n")
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/lpmodel.pth DESTINATION .)
endif()
