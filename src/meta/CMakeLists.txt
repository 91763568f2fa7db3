kith_library(meta kith_base kith_grpc kith_etcd_proto)
