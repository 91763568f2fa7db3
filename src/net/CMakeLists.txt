kith_library(net kith_calls kith_internal_proto spdlog::spdlog)
