kith_library(placement kith_base)
