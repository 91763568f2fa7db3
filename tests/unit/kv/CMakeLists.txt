kith_test(kv kith_layout RocksDB::rocksdb-shared)
