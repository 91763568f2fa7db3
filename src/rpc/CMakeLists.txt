kith_library(rpc kith_base kith_internal_proto)
