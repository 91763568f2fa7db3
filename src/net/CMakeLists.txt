kith_library(net kith_base kith_internal_proto)
