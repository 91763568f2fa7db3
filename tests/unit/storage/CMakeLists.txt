kith_test(storage kith_storage RocksDB::rocksdb-shared)
