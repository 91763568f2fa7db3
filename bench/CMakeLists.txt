kith_library(bench kith_client kith_graphfile)
kith_program(kith-bench kith_bench CLI11::CLI11 nlohmann_json::nlohmann_json)
# It runs the programs beside it.
foreach(program kithd kith)
  if(TARGET ${program})
    add_dependencies(kith-bench ${program})
  endif()
endforeach()
