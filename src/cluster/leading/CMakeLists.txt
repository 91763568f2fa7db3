kith_library(leading kith_cluster)
