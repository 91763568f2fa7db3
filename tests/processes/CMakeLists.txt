# Starts Kith's programs and etcd. The metadata store's tests use it too.
set(process_sources process.cc etcd_cluster.cc)
add_library(kith_test_processes STATIC ${process_sources})
target_link_libraries(kith_test_processes PUBLIC kith_test_support kith_runtime)
target_compile_definitions(kith_test_processes PRIVATE
  KITH_BIN_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
if(KITH_SANITIZE)
  return()
endif()

# kith_black_box_test(NAME LIBRARIES...): a kith_test that runs the programs.
function(kith_black_box_test name)
  kith_test(${name} kith_test_processes ${ARGN})
  add_dependencies(${name}_test kithd kith)
endfunction()

# The `kith` command.
kith_black_box_test(command nlohmann_json::nlohmann_json)
get_target_property(sources command_test SOURCES)
list(FILTER sources INCLUDE REGEX "_test\\.cc$")
set_target_properties(command_test PROPERTIES SOURCES "${sources}")
target_compile_definitions(command_test PRIVATE KITH_BIN_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")

# The servers, under load and faults.
add_subdirectory(system)
