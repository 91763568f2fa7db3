# Starts Kith's programs and etcd. The metadata store's tests use it too.
set(process_sources process.cc etcd_cluster.cc)
add_library(kith_test_processes STATIC ${process_sources})
target_link_libraries(kith_test_processes PUBLIC kith_test_support)
target_compile_definitions(kith_test_processes PRIVATE
  KITH_BIN_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")

# kith_black_box_test(NAME LIBRARIES...): a kith_test that runs the programs.
function(kith_black_box_test name)
  kith_test(${name} kith_test_processes ${ARGN})
  foreach(program kithd kith)
    if(TARGET ${program} AND TARGET ${name}_test)
      add_dependencies(${name}_test ${program})
    endif()
  endforeach()
endfunction()

# The `kith` command.
kith_black_box_test(cluster nlohmann_json::nlohmann_json)
get_target_property(sources cluster_test SOURCES)
list(TRANSFORM process_sources PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
list(REMOVE_ITEM sources ${process_sources})
if(sources)
  set_target_properties(cluster_test PROPERTIES SOURCES "${sources}")
endif()
target_compile_definitions(cluster_test PRIVATE KITH_BIN_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")

# The servers, under load and faults.
add_subdirectory(system)
