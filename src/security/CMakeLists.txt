kith_library(security kith_api spdlog::spdlog)
target_link_libraries(kith_security PRIVATE OpenSSL::Crypto)
