# tools/fuzz.sh builds the fuzzers. Here their targets run as plain tests, and are linted.
kith_test(fuzz kith_graphfile kith_api absl::strings)
set_source_files_properties(entry.cc PROPERTIES COMPILE_DEFINITIONS KITH_FUZZ_TARGET=FuzzReader)
