kith_library(directory kith_api kith_rpc spdlog::spdlog)
