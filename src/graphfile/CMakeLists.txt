kith_library(graphfile kith_base)
target_link_libraries(kith_graphfile PRIVATE
  absl::strings absl::time nlohmann_json::nlohmann_json ZLIB::ZLIB PkgConfig::libzstd)
