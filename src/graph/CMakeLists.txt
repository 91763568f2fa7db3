kith_library(graph kith_replication)
target_link_libraries(kith_graph PRIVATE OpenSSL::Crypto)
