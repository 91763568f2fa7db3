kith_library(kv kith_base RocksDB::rocksdb-shared)
