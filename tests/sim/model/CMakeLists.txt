kith_library(sim_model kith_sim_world)
target_compile_options(kith_sim_model PRIVATE -O1 -g0)
