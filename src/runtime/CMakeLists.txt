kith_library(runtime kith_base absl::synchronization spdlog::spdlog protobuf::libprotobuf)
target_link_libraries(kith_runtime PRIVATE Boost::headers)
