kith_library(base absl::status absl::statusor absl::any_invocable absl::flat_hash_map
  absl::flat_hash_set absl::btree absl::strings absl::inlined_vector absl::core_headers fmt::fmt
  PkgConfig::xxhash Threads::Threads)
