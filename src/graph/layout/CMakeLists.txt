kith_library(layout kith_calls kith_kv)
