kith_library(graph kith_replication)
