kith_library(kithd kith_grpc_host kith_meta kith_placement kith_storage kith_shard kith_manager
  kith_frontend)
target_link_libraries(kith_kithd PRIVATE CLI11::CLI11)
kith_program(kithd kith_kithd)
