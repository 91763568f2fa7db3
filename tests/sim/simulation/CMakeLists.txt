kith_library(simulation kith_sim_world absl::flat_hash_set)
kith_program(kith-sim kith_simulation)
