kith_library(calls kith_base kith_proto absl::strings)
target_link_libraries(kith_calls PRIVATE OpenSSL::Crypto)
