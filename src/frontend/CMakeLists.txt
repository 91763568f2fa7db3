kith_library(frontend kith_verify)
