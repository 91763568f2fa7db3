kith_library(grpc_host kith_grpc kith_api kith_rpc gRPC::grpc++_reflection)
