kith_library(report kith_base)
target_link_libraries(kith_report PRIVATE absl::strings absl::time nlohmann_json::nlohmann_json)
# None of this is a hot loop, and it compiles in half the time.
target_compile_options(kith_report PRIVATE -O1 -g0)
