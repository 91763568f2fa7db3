kith_test(bench kith_bench kith_report)
target_compile_definitions(bench_test PRIVATE KITH_BENCH="$<TARGET_FILE:kith-bench>")
add_dependencies(bench_test kith-bench)
