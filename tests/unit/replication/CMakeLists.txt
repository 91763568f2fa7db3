kith_test(replication kith_replication_core)
target_compile_definitions(replication_test PRIVATE
  KITH_SCRIPTS="${CMAKE_CURRENT_SOURCE_DIR}/scripts")
