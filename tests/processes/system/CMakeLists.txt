kith_black_box_test(system kith_client kith_graphfile kith_meta)

add_library(kith_test_faults MODULE preload/faults.cc)
target_link_libraries(kith_test_faults PRIVATE kith_options ${CMAKE_DL_LIBS})
add_dependencies(system_test kith_test_faults)
target_compile_definitions(system_test PRIVATE
  KITH_FAULTS_LIBRARY="$<TARGET_FILE:kith_test_faults>")
