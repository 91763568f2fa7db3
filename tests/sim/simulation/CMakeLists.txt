kith_library(simulation kith_sim_world absl::flat_hash_set)
# Apart, because the planted bugs are linked with it too.
add_library(kith_sim_main OBJECT main.cc)
target_link_libraries(kith_sim_main PUBLIC kith_simulation
  $<$<NOT:$<BOOL:${KITH_SANITIZE}>>:PkgConfig::jemalloc>)
add_executable(kith-sim)
target_link_libraries(kith-sim PRIVATE kith_sim_main)
