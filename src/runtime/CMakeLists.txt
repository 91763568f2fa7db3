kith_library(runtime kith_base absl::btree absl::node_hash_map absl::synchronization spdlog::spdlog protobuf::libprotobuf)
target_link_libraries(kith_runtime PRIVATE Boost::headers)
