kith_library(shard kith_replication)
