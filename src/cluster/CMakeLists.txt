kith_library(cluster kith_calls kith_placement kith_net kith_runtime spdlog::spdlog)
