kith_library(security kith_calls spdlog::spdlog)
target_link_libraries(kith_security PRIVATE OpenSSL::Crypto)
