cmake_minimum_required(VERSION 3.16)
project(WarplineTests C CXX)
set(CMAKE_C_STANDARD 11)
# Without contraction, arithmetic rounds as Rust's does.
add_compile_options(-Wall -Wextra -Wpedantic -Werror -ffp-contract=off)

add_subdirectory(../examples examples)
find_package(Warpline 0.1 REQUIRED)
foreach(name api phold)
  add_executable(${name} ${name}.c)
  target_link_libraries(${name} Warpline::warpline_static)
endforeach()

# The released program: with its own header and the shared library, as if it had been built then, and with today's header.
foreach(name released released_recompiled)
  add_executable(${name} ../../../tests/released/c/program.c)
  target_link_libraries(${name} Warpline::warpline)
endforeach()
target_compile_definitions(released_recompiled PRIVATE WITH_CURRENT_HEADER)
