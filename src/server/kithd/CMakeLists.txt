kith_library(kithd kith_host kith_meta kith_shard kith_manager kith_frontend kith_monitor)
target_link_libraries(kith_kithd PRIVATE CLI11::CLI11)
target_compile_options(kith_kithd PRIVATE -O1)  # Only wiring, and CLI11 is slow to optimise.
kith_program(kithd kith_kithd)
