kith_library(storage kith_base RocksDB::rocksdb-shared)
