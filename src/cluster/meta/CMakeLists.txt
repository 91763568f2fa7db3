kith_library(meta kith_cluster kith_kv kith_grpc kith_etcd_proto)
