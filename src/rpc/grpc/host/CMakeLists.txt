kith_library(grpc_host kith_grpc kith_api kith_rpc kith_security gRPC::grpc++_reflection)
