kith_test(graphfile kith_graphfile ZLIB::ZLIB PkgConfig::libzstd)
