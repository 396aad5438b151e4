cmake_minimum_required(VERSION 3.16)
project(WarplineExamples C CXX)
set(CMAKE_C_STANDARD 11)
set(CMAKE_CXX_STANDARD 17)

find_package(Warpline 0.1 REQUIRED)

add_executable(relay relay.c)
target_link_libraries(relay Warpline::warpline)

add_executable(shops shops.cpp)
target_link_libraries(shops Warpline::warpline_static)
