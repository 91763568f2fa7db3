add_subdirectory(world)
add_subdirectory(simulation)
add_subdirectory(model)

kith_test(sim kith_simulation kith_sim_model kith_graphfile kith_ops kith_backup)
target_compile_definitions(sim_test PRIVATE KITH_SIM_PROGRAM="$<TARGET_FILE:kith-sim>")
add_dependencies(sim_test kith-sim)

if(NOT KITH_SANITIZE)
  include(planted_bugs.cmake)
endif()
