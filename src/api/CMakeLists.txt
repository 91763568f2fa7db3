kith_library(api kith_base kith_proto absl::strings)
