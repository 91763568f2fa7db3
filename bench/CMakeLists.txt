file(GLOB_RECURSE sources CONFIGURE_DEPENDS */*.cc)
list(FILTER sources EXCLUDE REGEX "/bench/main\\.cc$")
add_library(kith_bench STATIC ${sources})
target_include_directories(kith_bench PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(kith_bench PUBLIC kith_options kith_client kith_graphfile kith_host
  kith_runtime kith_report
  PRIVATE PkgConfig::libpq kith_dataset_build kith_ops RocksDB::rocksdb-shared)

kith_program(kith-bench kith_bench CLI11::CLI11)
add_dependencies(kith-bench kithd kith)  # It runs the programs beside it.
target_compile_options(kith-bench PRIVATE -O1 -g0)  # Only flags, and CLI11 is slow to optimise.
