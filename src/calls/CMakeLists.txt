kith_library(calls kith_base kith_proto absl::strings)
