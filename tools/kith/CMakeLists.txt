kith_library(command kith_client kith_graphfile kith_placement kith_host
  kith_dataset_build kith_cluster kith_frontend kith_runtime kith_report)
target_include_directories(kith_command PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(kith_command PRIVATE
  absl::strings absl::time CLI11::CLI11 nlohmann_json::nlohmann_json PkgConfig::jemalloc
  PkgConfig::libzstd)
# None of this is a hot loop, and it compiles in half the time.
target_compile_options(kith_command PRIVATE -O1 -g0)
target_compile_definitions(kith_command PRIVATE KITH_VERSION="${PROJECT_VERSION}")
kith_program(kith kith_command)
