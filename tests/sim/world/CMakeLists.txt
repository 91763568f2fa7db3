kith_library(sim_world kith_calls kith_internal_proto kith_shard kith_manager kith_frontend
  kith_ops spdlog::spdlog absl::btree absl::flat_hash_map)
target_include_directories(kith_sim_world PUBLIC ${PROJECT_SOURCE_DIR}/tests)
