# tools/fuzz.sh builds the fuzzers. Here their targets run as plain tests, and are linted.
kith_test(fuzz kith_graphfile kith_layout absl::strings)
target_compile_definitions(fuzz_test PRIVATE KITH_FUZZ_TARGET=FuzzReader)
