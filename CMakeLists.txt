cmake_minimum_required(VERSION 3.25)
project(kith VERSION 0.1.0 LANGUAGES C CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
# Line tables only: enough for profiles and stack traces, and quick to compile.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")
# Most of the compiler's time goes on library headers, so files are compiled several at a time. The
# private names of one folder must therefore differ.
option(CMAKE_UNITY_BUILD "Compile several files at a time" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 6)

option(KITH_TESTS "Build the tests" ON)
option(KITH_SANITIZE "Build only the unit and simulation tests, with ASan and UBSan" OFF)
if(KITH_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O0 -g1 -DNDEBUG")
  set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)  # A whole folder, so each template is instrumented once.
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

include(cmake/dependencies.cmake)
include(cmake/targets.cmake)
include(cmake/layers.cmake)

add_subdirectory(proto)
# The layers, lowest first: a folder links only those before it.
foreach(folder
    base runtime placement graphfile report calls kv net net/grpc client
    cluster cluster/meta cluster/leading
    graph/layout replication/core replication/host graph
    datasets/format datasets/build datasets/serving
    ops ops/verify datasets/transfer ops/backup
    roles/shard roles/manager roles/frontend server/security server/host)
  add_subdirectory(src/${folder})
endforeach()
if(NOT KITH_SANITIZE)
  add_subdirectory(src/server/monitor)
  add_subdirectory(src/server/kithd)
  add_subdirectory(tools/kith)
  add_subdirectory(bench)
  add_subdirectory(packaging)
endif()

kith_enforce_layers()

if(KITH_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
