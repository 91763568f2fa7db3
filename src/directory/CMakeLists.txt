kith_library(directory kith_api kith_placement kith_rpc spdlog::spdlog)
