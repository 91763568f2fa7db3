kith_library(ops kith_base kith_runtime kith_proto kith_calls kith_cluster kith_graphfile
  kith_placement absl::cord)
