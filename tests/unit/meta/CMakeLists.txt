kith_test(meta kith_meta kith_kv kith_test_processes)
