kith_library(verify kith_cluster)
