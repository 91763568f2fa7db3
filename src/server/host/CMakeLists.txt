kith_library(host kith_grpc kith_calls kith_net kith_security gRPC::grpc++_reflection)
