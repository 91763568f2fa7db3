kith_library(test_support kith_base GTest::gmock absl::synchronization)
target_include_directories(kith_test_support PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_compile_definitions(kith_test_support PUBLIC KITH_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
