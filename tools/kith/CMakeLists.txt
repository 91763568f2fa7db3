kith_library(command kith_client kith_dataset_build kith_dataset_transfer kith_backup kith_report
  kith_host)
target_include_directories(kith_command PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(kith_command PRIVATE
  absl::strings CLI11::CLI11 nlohmann_json::nlohmann_json PkgConfig::jemalloc)
# None of this is a hot loop, and it compiles in half the time.
target_compile_options(kith_command PRIVATE -O1 -g0)
target_compile_definitions(kith_command PRIVATE KITH_VERSION="${PROJECT_VERSION}")
kith_program(kith kith_command)
