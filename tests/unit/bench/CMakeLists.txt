kith_test(bench kith_bench nlohmann_json::nlohmann_json)
target_include_directories(bench_test PRIVATE ${PROJECT_SOURCE_DIR}/bench)
target_compile_definitions(bench_test PRIVATE KITH_BENCH="$<TARGET_FILE:kith-bench>")
add_dependencies(bench_test kith-bench)
